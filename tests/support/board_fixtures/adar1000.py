from support.board_fixtures import PATIENT_S, BoardFixture

BOARD = {"driver": "adar1000", "timeout_s": PATIENT_S}

FIXTURES = {
    "adar1000 alone": BoardFixture(BOARD | {"lna_self_bias": True}, elements=4),
    "adar1000 transmitting": BoardFixture(
        BOARD | {"mode": "tx", "read_back": True, "pa_bias_on_v": -2.0, "pa_bias_off_v": -4.8}
    ),
    "adar1000 from beam RAM": BoardFixture(BOARD | {"beam_ram": True, "read_back": True}),
    "adar1000 rewired": BoardFixture(
        BOARD
        | {"chips": ["c", "a", "b"], "channel_map": [9, 1, 4, 0, 11, 6], "mirror_phase": True},
        elements=6,
    ),
}
