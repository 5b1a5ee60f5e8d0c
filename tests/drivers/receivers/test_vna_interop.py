"""scikit-rf's clients, which were written against real instruments, read the emulators."""

from contextlib import ExitStack

import numpy as np
import pytest

from beamhil.drivers.emulators.vna import MODELS
from beamhil.drivers.emulators.wire import Host
from beamhil.lut.core.plugins import load
from support.emulated import make_world

CLIENTS = {"pna": "keysight:PNA", "znb": "rohde_schwarz:ZNA", "cmt": "cmt.cobalt:Cobalt"}


@pytest.mark.slow
@pytest.mark.parametrize("model", CLIENTS)
def test_scikit_rf_reads_the_path_through_the_array(model):
    world, _ = make_world()
    device = MODELS[model](world)
    device.state |= {"averaging": False, "generation": "STEP"}
    with ExitStack() as stack:
        client = load(f"skrf.vi.vna.{CLIENTS[model]}")(device.listen(Host(stack)))
        stack.callback(client._resource.close)
        client.timeout = 5000
        client.ch1.freq_start, client.ch1.freq_stop, client.ch1.npoints = 10e9, 10.6e9, 7
        network = client.ch1.get_sdata(2, 1)
        client.check_errors()
    np.testing.assert_allclose(network.f, np.linspace(10e9, 10.6e9, 7))
    truth = [world.element_fields(hz).sum() for hz in network.f]
    np.testing.assert_allclose(network.s.ravel(), truth, rtol=1e-6)
