version: 1
plant: {kind: robots}
conditions: field
control: online
keys:
  "robot_1": {"key": "keys/robot_1.key", "public_key": "2e442b8c242f7708fe3c7df7fc98905f40066c20db6518df32099b559f49b03b"}
  "robot_2": {"key": "keys/robot_2.key", "public_key": "d7cdb7b717eadf8b2befa9262fdb53b2cbf2dcffcffdf29dcd95353422f0e768"}
  "robot_3": {"key": "keys/robot_3.key", "public_key": "88f460017d61462c377dcabae2c7d3adb8f2b663152620b889dbaa3b62de3233"}
  "robot_4": {"key": "keys/robot_4.key", "public_key": "22ccc31e3ef7baf21c3b15a473a7176c120db4c6b74ed2954ae0318ed94c826a"}
