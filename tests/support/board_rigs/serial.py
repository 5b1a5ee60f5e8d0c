from support.board_rigs import TIMEOUT_S, BoardRig

_BOARD = {"driver": "serial", "timeout_s": TIMEOUT_S}

RIGS = {
    "serial": BoardRig(_BOARD | {"part": "adar1000"}),
    "serial-tx": BoardRig(_BOARD | {"part": "adar1000", "mode": "tx"}),
    # Two-byte phase codes, and more channels than one message holds.
    "serial-wide": BoardRig(_BOARD | {"phase_bits": 10, "gain_steps": 16}, elements=24),
}
