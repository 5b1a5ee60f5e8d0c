from support.board_fixtures import PATIENT_S, BoardFixture

BOARD = {"driver": "stingray", "timeout_s": PATIENT_S}

FIXTURES = {"stingray": BoardFixture(BOARD | {"mode": "tx"}, elements=32)}
