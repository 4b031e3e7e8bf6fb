"""Writes rosbag2 recordings."""

from rclpy.serialization import serialize_message
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import EXAMPLES


def write_bag(path, records, storage="MCAP", compression="NONE", hashes=None):
    """`records` are a topic, the time of recording in ns, and a message.

    `hashes` replaces those that rosbags would give some types.
    """
    types, connections = get_typestore(Stores.LATEST), {}
    definition = (EXAMPLES.parent / "msg" / "Measurement.msg").read_text()
    types.register(get_types_from_msg(definition, "dmid_nodes/msg/Measurement"))
    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer as bag:
        for topic, at, message in records:
            if topic not in connections:
                kind = f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"
                connections[topic] = bag.add_connection(
                    topic,
                    kind,
                    msgdef=types.generate_msgdef(kind, ros_version=2)[0],
                    rihs01=(hashes or {}).get(kind) or types.hash_rihs01(kind),
                )
            bag.write(connections[topic], at, serialize_message(message))
    return path
