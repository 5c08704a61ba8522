import shutil
import subprocess
import sys

import numpy as np
from google.protobuf.message import DecodeError
from hypothesis import given, settings
from hypothesis import strategies as st

from isofront import InputError, Settings, slider_grid
from isofront_protos.inputs import from_spec, to_spec
from isofront_protos.v1 import planner_pb2 as pb
from tests.support.cases import two_target_case
from tests.support.processes import BIN, ROOT

PROTO = "isofront_protos/v1/planner.proto"


def breaks(folder):
    command = [BIN / "buf", "breaking", folder, "--against", ROOT / "tests/stored/planner-v1.binpb"]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_the_proto_keeps_its_promises_and_a_break_would_be_caught(tmp_path):
    subprocess.run([BIN / "buf", "lint", ROOT / "protos"], check=True)
    assert breaks(ROOT / "protos") == ""
    changed = shutil.copytree(ROOT / "protos", tmp_path / "protos") / PROTO
    changed.write_text(changed.read_text().replace("double objective = 5;", "float objective = 5;"))
    assert "objective" in breaks(tmp_path / "protos")


def test_the_stubs_are_those_of_the_proto(tmp_path):
    outputs = [f"--{kind}_out={tmp_path}" for kind in ("python", "pyi", "grpc_python")]
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT}/protos", *outputs, PROTO], check=True
    )
    generated = list(tmp_path.rglob("planner*"))
    assert len(generated) == 3
    for path in generated:
        assert path.read_text() == (ROOT / "protos" / path.relative_to(tmp_path)).read_text()


SPEC, PAYLOAD = to_spec(two_target_case(), Settings(slider_grid(2), "paper", 7))
BYTES = np.frombuffer(b"".join(PAYLOAD.pieces()), np.uint8)


def test_a_case_survives_the_wire():
    spec, payload = to_spec(*from_spec(SPEC, BYTES))
    assert (spec, b"".join(payload.pieces())) == (SPEC, BYTES.tobytes())


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, SPEC.ByteSize() - 1), st.integers(0, 255)), min_size=1, max_size=3
    )
)
def test_any_damaged_spec_is_read_or_refused_by_field(damage):
    content = bytearray(SPEC.SerializeToString())
    for offset, value in damage:
        content[offset] = value
    try:
        assert from_spec(pb.JobSpec.FromString(bytes(content)), BYTES)[0]
    except InputError as error:
        assert error.field
    except DecodeError:
        pass
