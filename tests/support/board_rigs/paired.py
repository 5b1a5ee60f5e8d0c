from support.board_rigs import TIMEOUT_S, BoardRig

RIGS = {
    "paired": BoardRig(
        {
            "driver": "paired",
            "channel_map": [1, 0, 2, 3],
            "shifter": {"driver": "adar1000", "timeout_s": TIMEOUT_S},
            "attenuator": {"driver": "minicircuits", "timeout_s": TIMEOUT_S},
        },
        elements=4,
    )
}
