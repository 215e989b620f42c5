import numpy as np
import pytest

from faultpin._grid.circuit import Circuit, Points, Readout
from faultpin._grid.network import network_of
from faultpin._grid.spectrum import Elements, Spectrum
from support.common import example_site
from support.simulated import site_of


def transfer_of(site, ratios, spans, fractions):
    network = network_of(site)
    elements = Elements.of(network, np.array(ratios), network.loads.admittances(), network.source_s)
    return Spectrum(network, site.meters[0], elements, network.source_bus).at(spans, fractions)


@pytest.mark.parametrize("name", ["resonant20", "branched8", "feeder135", "tapped138"])
def test_at_the_power_frequency_it_is_the_phasor_circuit(name):
    site = example_site(name)
    network, meter = network_of(site), site.meters[0]
    spans = np.arange(len(network.layout.spans))
    fractions = np.linspace(0.1, 0.9, len(spans))
    transfer = transfer_of(site, [3 - 0.2j, 1.0], spans, fractions)

    circuit = Circuit(network, network.loads.admittances(), held_bus=[network.layout.bus_index[meter.bus]])
    points, readout = Points.along(network, spans, fractions), Readout(network, [meter])
    held_v = np.array([1.0, 0.3j, -0.5])
    voltages = circuit.voltages(circuit.holding_currents(held_v[None]))
    assert transfer.gain[:, 1] @ held_v == pytest.approx(points.sample(voltages), abs=1e-7)
    assert transfer.input_s[1] @ held_v == pytest.approx(readout.read(voltages)[3:], abs=1e-7)
    assert transfer.thevenin_ohm[:, 1] == pytest.approx(circuit.thevenin_ohm(points), rel=1e-5, abs=1e-6)
    share = readout.response(circuit.voltages(readout.weights), points)[:, 3:]
    assert transfer.share[:, 1] == pytest.approx(share, abs=1e-6)


def test_an_open_cable_follows_the_long_line_equations_at_a_complex_frequency():
    site = site_of(
        """
    nominal_kv = 20
    sources = [{ name = "s", bus = "a", z1_ohm = [0.1, 2], z0_ohm = [0.1, 2] }]
    lines = [{ name = "1", from = "a", to = "b", length_km = 12, conductor = "c" }]
    meters = [{ name = "head", bus = "a", line = "1" }]
    conductors.c = { z1_ohm_per_km = [0.2, 0.12], z0_ohm_per_km = [0.2, 0.12], b1_us_per_km = 80, b0_us_per_km = 80 }
    """,
        conductors="",
    )
    ratio = 9 - 0.5j
    z, y = 0.2 + 0.12j * ratio, 80e-6j * ratio
    gamma = np.sqrt(z * y)
    transfer = transfer_of(site, [ratio], np.array([0]), np.array([0.25]))
    assert transfer.input_s[0, 0, 0] == pytest.approx(y / gamma * np.tanh(12 * gamma), rel=1e-6)
    assert transfer.gain[0, 0, 0, 0] == pytest.approx(np.cosh(9 * gamma) / np.cosh(12 * gamma), rel=1e-6)
