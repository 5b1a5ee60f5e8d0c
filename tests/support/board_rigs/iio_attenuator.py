from support.board_rigs import TIMEOUT_S, BoardRig

BOARD = {"driver": "iio_attenuator", "timeout_s": TIMEOUT_S, "read_back": True}

RIGS = {"iio_attenuator": BoardRig(BOARD, elements=12)}
