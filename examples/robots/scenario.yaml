# Six robots that keep their model fresh while they move, over lossy links.
version: 1
plant: {kind: robots}
robots: 6
method: masked
control: online
probing: 0.002
loss: 0.05
