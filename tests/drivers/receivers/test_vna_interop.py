"""scikit-rf's clients, which were written against real instruments, read the emulators."""

import os
from contextlib import ExitStack

import numpy as np
import pytest
import skrf

from beamhil.drivers.emulators.nanovna_v2 import NanoVnaV2Emulator
from beamhil.drivers.emulators.vna import MODELS
from beamhil.drivers.emulators.wire import Host
from beamhil.lut.core.plugins import load
from support.emulated import make_world

CLIENTS = {"pna": "keysight:PNA", "znb": "rohde_schwarz:ZNA", "cmt": "cmt.cobalt:Cobalt"}
SWEEPING = {"cmt": {"continuous": True, "trigger": "INT", "format": "ASC"}}


@pytest.mark.slow
@pytest.mark.parametrize("model", CLIENTS)
def test_scikit_rf_reads_the_path_through_the_array(model):
    world, _ = make_world()
    device = MODELS[model](world)
    device.state |= device.neutral | SWEEPING.get(model, {"trigger": "IMM"})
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


@pytest.mark.slow
def test_scikit_rf_reads_the_fieldfox_over_vxi11(stack):
    world, _ = make_world()
    device = MODELS["fieldfox"](world)
    device.state |= device.neutral
    address = device.listen(Host(stack), like="TCPIP0::192.0.2.7::INSTR")
    client = load("skrf.vi.vna.keysight:FieldFox")(address)
    stack.callback(client._resource.close)
    client.timeout = 5000
    client.write("FORM:BORD SWAP")
    client.frequency = skrf.Frequency(10e9, 10.6e9, 7, unit="Hz")
    network = client.get_snp_network()
    client.check_errors()
    np.testing.assert_allclose(network.f, np.linspace(10e9, 10.6e9, 7))
    truth = [world.element_fields(hz).sum() for hz in network.f]
    np.testing.assert_allclose(network.s[:, 1, 0], truth, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pty")
def test_scikit_rf_reads_the_nanovna_v2(stack):
    world, _ = make_world(frequency_hz=2.4e9, array={"spacing_mm": 60})
    device = NanoVnaV2Emulator(world)
    # scikit-rf leaves the repeats and the data mode as it finds them.
    device.registers[0x22:0x27] = [1, 0, 0, 0, 0]
    client = load("skrf.vi.vna.nanovna:NanoVNAv2")(f"ASRL{Host(stack).serve_serial(device.talk)}")
    stack.callback(client._resource.close)
    client.timeout = 5000
    client.frequency = skrf.Frequency(2.1e9, 2.7e9, 301, unit="Hz")
    s11, s21 = client.get_s11_s21()
    assert client.id == "2"
    truth = [world.element_fields(hz).sum() for hz in s21.f]
    np.testing.assert_allclose(s21.s.ravel(), truth, atol=1e-6)
    np.testing.assert_allclose(s11.s, 0.1, atol=1e-6)
