"""A Ray cluster of several nodes on loopback, and what else the service's tests need."""

import datetime
import os
import shutil
import socket
import subprocess
import threading
from contextlib import suppress
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from isofront_cluster.runtime import kill_all, private_environment, short_temporary_folder
from tests.support.processes import BIN, eventually, family, free_port


class Cluster:
    def __enter__(self):
        self.home, self.port, self._nodes = short_temporary_folder(), free_port(), []
        self.address, self.env = f"127.0.0.1:{self.port}", os.environ | private_environment(self.home)
        return self

    def __exit__(self, *_):
        kill_all([process for node in self._nodes for process in family(node)])
        shutil.rmtree(self.home, ignore_errors=True)

    def add_node(self, *arguments):
        """The first is the head."""
        head = ["--head", f"--port={self.port}", f"--temp-dir={self.home}", "--include-dashboard=false"]
        role = [f"--address={self.address}"] if self._nodes else head
        log = self.home / f"node-{len(self._nodes)}.log"
        common = ["--block", "--node-ip-address=127.0.0.1", "--object-store-memory=1000000000", "--dashboard-agent-listen-port=0", "--min-worker-port=0", "--max-worker-port=0"]
        with log.open("w") as file:
            node = subprocess.Popen([BIN / "ray", "start", *arguments, *role, *common], env=self.env | {"PYTHONUNBUFFERED": "1"}, stdout=file, stderr=file)
        self._nodes.append(node)
        eventually(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None, 120)
        assert node.poll() is None, log.read_text()
        return node


class Cable:
    """A TCP relay whose connections can be cut."""

    def __init__(self, port):
        self._listener, self._sockets = socket.create_server(("127.0.0.1", 0)), []
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.connections = 0
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def cut(self):
        while self._sockets:
            with suppress(OSError):
                self._sockets.pop().shutdown(socket.SHUT_RDWR)

    def _accept(self, port):
        while True:
            ends = self._listener.accept()[0], socket.create_connection(("127.0.0.1", port))
            self._sockets += ends
            self.connections += 1
            for pair in (ends, ends[::-1]):
                threading.Thread(target=self._relay, args=pair, daemon=True).start()

    @staticmethod
    def _relay(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)


def write_certificate(folder, name):
    """A self-signed certificate for loopback, as NAME.crt and NAME.key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject, day = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.timedelta(1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number(), now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    pem, certificate, secret = serialization.Encoding.PEM, folder / f"{name}.crt", folder / f"{name}.key"
    certificate.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    secret.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    return certificate, secret
