"""The largest sizes accepted. They lie above anything real, and catch a slip early."""

from .errors import InputError, real_number

MAX_ANTENNAS = 16_384
MAX_USERS = 256
MAX_FRAME_LEN = 1_000_000
MAX_FRAME_BYTES = 2**32  # holds 4096 antennas by 100,000 symbols
MAX_FOLLOWED_USERS, MAX_FOLLOWED_ANTENNAS = 16, 1024  # the work grows with their cubes
MAX_SAMPLE_RATE = 1e12
MAX_FREQUENCY = 1e15  # Hz; above visible light
MAX_FFT = 65_536
MAX_SYMBOLS = 4096  # OFDM symbols a slot
MAX_THREADS = 256
MAX_CLOCK = 120e-6  # the largest clock error followed: the 50 ppm promised, and a wide margin
SAMPLE_BYTES = 8  # complex64


def checked_frequency(name: str, value: object) -> float:
    """A radio frequency in hertz."""
    return real_number(name, value, -MAX_FREQUENCY, MAX_FREQUENCY) + 0.0  # with no negative zero


def check_frame_bytes(antennas: int, snapshots: int) -> None:
    """Refuses a frame of more than MAX_FRAME_BYTES."""
    size = antennas * snapshots * SAMPLE_BYTES
    if size > MAX_FRAME_BYTES:
        raise InputError(
            f"A frame of {antennas} antennas by {snapshots} snapshots takes {size} bytes, "
            f"but the limit is {MAX_FRAME_BYTES}. Use shorter frames."
        )


def check_separable(users: int, antennas: int) -> None:
    """Refuses more users than antennas."""
    if users > antennas:
        raise InputError(
            f"{users} users cannot be separated on {antennas} antennas. "
            f"Use at most {antennas} users, or a larger array."
        )
