from support.board_rigs import TIMEOUT_S, BoardRig

RIGS = {"cn0566": BoardRig({"driver": "cn0566", "timeout_s": TIMEOUT_S})}
