"""The program behind `WorkerProcessor`. It reads a file on standard input, and writes its product."""

import os
import sys
from typing import cast

from common import logs
from common.cli import run_program
from common.errors import Sat2CError
from common.node.children import end_with_parent
from common.payload import load_processor

ALLOW_CODE = "--allow-code"
# The first byte of the output says whether the rest is the product or the reason for a failure.
PRODUCT, FAILURE = b"+", b"-"


def _work() -> None:
    name, level, style, *flags = sys.argv[1:]
    logs.configure(cast(logs.Level, level), cast(logs.Style, style))
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as output:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a processor may print
        content = sys.stdin.buffer.read()
        try:
            output.writelines([PRODUCT, load_processor(name, ALLOW_CODE in flags)(content)])
        except Sat2CError as error:
            output.writelines([FAILURE, str(error).encode(errors="backslashreplace")])


if __name__ == "__main__":
    end_with_parent()
    run_program("sat2c-worker", _work)
