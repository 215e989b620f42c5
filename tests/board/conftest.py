import pytest

from faultpin_hil._board.board import Board
from faultpin_hil._board.emulator import EMULATOR, Emulator
from faultpin_hil._board.image import COUNTS_IN_RANGE, BuildSettings, build_image
from support.common import need_tool
from support.npm import need_npm_package


@pytest.fixture(scope="session")
def image():
    """All eight inputs, at 1 V or 1 A a count."""
    need_tool("arm-none-eabi-gcc")
    return build_image(BuildSettings((COUNTS_IN_RANGE,) * 8))


@pytest.fixture(scope="session")
def emulator(image):
    need_tool("node")
    need_npm_package(EMULATOR, "rp2040js")
    with Emulator() as running:
        yield running


@pytest.fixture(scope="session")
def board(emulator, image):
    return Board.flashed(emulator, image)
