"""Decodes compressed DICOM pixels in another process, which a damaged image may end.

GDCM aborts on some damaged JPEG streams, where it should raise. This file is that process's
program too, so it imports nothing of ours.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
from pydicom import Dataset


class _Decoder:
    """The other process. It is started for the first image, and again after one has ended it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        atexit.register(self._stop)

    def decode(self, dataset: Dataset) -> np.ndarray:
        """Give a dataset's `pixel_array`, or raise a ValueError with the reason."""
        with self._lock:
            process = self._process = self._process or self._start()
            assert process.stdin and process.stdout
            try:
                pickle.dump(dataset, process.stdin)
                process.stdin.flush()
                answer: np.ndarray | str = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._stop()
                answer = "its compressed pixels are damaged"
        if isinstance(answer, str):
            raise ValueError(answer)
        return answer

    def _start(self) -> subprocess.Popen[bytes]:
        # -P keeps this folder's modules from hiding others of the same name.
        command = [sys.executable, "-P", __file__]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)

    def _stop(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.communicate()


decode = _Decoder().decode


def _serve() -> None:
    """Answer each dataset on standard input with its pixels or an error, until that ends."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Decoders print their complaints.
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        dataset = pickle.load(sys.stdin.buffer)
        try:
            answer = dataset.pixel_array
        except Exception as error:  # Damaged bytes raise almost anything.
            answer = " ".join(str(error).split())
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
