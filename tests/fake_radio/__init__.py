"""A radio for the real SoapySDR library. It plays files, records what it sends, and fails on request.

The head of `fake_soapy.cpp` lists its options. Tests get it through the `fake_radio` fixture.
"""

import subprocess
from pathlib import Path

SOURCE = Path(__file__).with_name("fake_soapy.cpp")
SOAPY_HEADER = Path("/usr/include/SoapySDR/Device.hpp")


def build(folder: Path, *compiler_options: str) -> None:
    """Compiles the driver into `folder`. SoapySDR loads it if SOAPY_SDR_PLUGIN_PATH names that folder."""
    options = ["-std=c++17", "-shared", "-fPIC", *compiler_options]
    subprocess.run(["g++", SOURCE, *options, "-o", folder / "libgsdfake.so", "-lSoapySDR"], check=True)
