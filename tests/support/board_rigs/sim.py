from support.board_rigs import BoardRig

RIGS = {"sim": BoardRig({"driver": "sim"}, wired=False)}
