"""NATS servers that a site has set up itself."""

import re

from dante.link.credentials import write_link_files
from tests.harness import wait_for
from tests.network import LOOPBACK, Network

TRACE = """
from dante import Element, Reading
class Trace(Element, code="TRC"):
    samples = Reading(float, length=20_000)
    def control(self):
        self.samples = range(20_000)
"""


def network_with(folder, max_payload):
    network = Network(folder, "name,devil\nTRCAA301,301\n", {"crate1": [301]}, {"trace": TRACE})
    (server,) = network.servers
    server.configuration = folder / "nats.conf"
    server.configuration.write_text(f'listen: "{LOOPBACK}:{server.port}"\nmax_payload: {max_payload}\n')
    return network


def test_a_record_larger_than_the_servers_max_payload_arrives_whole(tmp_path):
    with network_with(tmp_path, 16_384) as network:
        network.servers[0].start()
        network.centre.launch(), network["crate1"].launch()
        network.centre.wait_until_linked()
        with network.centre.connect() as console:
            wait_for(lambda: "aximum payload" in network.servers[0].log() or len(console.get("TRCAA301.samples")))
            assert "aximum payload" not in network.servers[0].log()
            assert console.get("TRCAA301.samples").tolist() == list(range(20_000))


def test_a_max_payload_that_is_too_small_is_named(tmp_path):
    with network_with(tmp_path, 1024) as network:
        network.servers[0].start()
        centre = network.centre.launch()
        link = wait_for(
            lambda: next((own for own in centre.hosts().values() if own.link in ("Linked", "Refused")), None)
        )
        assert link.link == "Refused"
        assert "has a max_payload of 1024 bytes, and the link needs 16384" in link.reason


def test_a_clusters_block_has_only_what_servers_of_version_2_9_know(tmp_path):
    written = write_link_files(tmp_path, "ring", ["nats://127.0.0.1:4222", "nats://127.0.0.1:4223"], [])
    for path in written.servers.values():
        (block,) = re.findall(r"(?ms)^cluster \{\n(.*?)^\}", text := path.read_text())
        assert set(re.findall(r"(?m)^  (\w+)", block)) <= {"name", "listen", "routes", "no_advertise", "tls"}
        assert '\nping_interval: "2s"\n' in text
