import os
import sys

from .. import main
from ._function import OnnxFunction
from ._settings import SetupError, read_settings

try:
    function = OnnxFunction(read_settings(os.environ))
except SetupError as error:
    sys.exit(f"orbitd.onnx: {error}")
main(function)
