"""Band signals, the two measures, parcels and their operators."""

from itertools import combinations

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal
from scipy.sparse.csgraph import connected_components

from bids_app.analyses.networks.participant import segments
from bids_app.analyses.networks.participant.estimate import estimate_recorded
from bids_app.analyses.networks.participant.operators import make_operators, normal_inverse
from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.anatomy.forward.conductor import Conductor, whiten_gain
from bids_app.anatomy.templates.cortex import FULL, MEDIAL_WALL, template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.parcels import atlas_parcels, symmetric_parcels
from bids_app.preprocessing.continuous.resampling import Resampler
from bids_app.preprocessing.cutting import Cutter
from bids_app.preprocessing.noise.whitener import nominal_whitener
from bids_app.runs import Run
from bids_app.signal.bands import BandPass
from bids_app.signal.connectivity import (
    amplitude_coupling,
    envelope_sums,
    phase_coupling,
    phase_sums,
)
from bids_app.signal.parcel_operators import COLLAPSE, COUPLED, UNCOUPLED, ReferenceSignals
from bids_app.simulation.sensors import sensor_info
from validation.references import literal_networks as literal
from validation.references import mne_python

seeds = st.integers(0, 2**32)
ALPHA = BandPass(8, 13, 100)


@pytest.mark.parametrize("limits", NetworksSettings().bands.values())
def test_a_band_is_scipys_filter_and_hilbert_transform_of_the_unbroken_signal(limits):
    band, generator = BandPass(*limits, 100), np.random.default_rng(0)
    whole = generator.standard_normal((3, 30_000))
    sections = signal.butter(4, limits, "band", fs=100, output="sos")
    expected = signal.hilbert(signal.sosfiltfilt(sections, whole))[:, 10_000:14_000]
    drifting = whole[:, 10_000:14_000] + 1e4 + np.linspace(0, 1e3, 4000)
    found, expected = band.analytic(drifting), expected[:, band.margin : -band.margin]
    assert mne_python.relative_error(found, expected) < 1e-3**0.5  # the margin's tail
    assert np.abs(found - expected).max() < 0.2 * np.abs(expected).mean()


def _coupled_signals(seed):
    """Two pairs, with leakage in each: 1 follows 0 in phase, and 3 follows 2 in amplitude."""
    generator = np.random.default_rng(seed)
    x = ALPHA.analytic(generator.standard_normal((4, 6000 + 2 * ALPHA.margin)))
    x[1] += -1j * x[0]
    x[2:] *= np.exp(np.sin(np.arange(6000) / 100))
    return (np.eye(4) + np.kron(np.eye(2), 0.2 * generator.random((2, 2)))) @ x


def test_both_measures_equal_their_literal_formulas():
    x = _coupled_signals(0)
    ppc = phase_coupling(phase_sums(fft.rfft(x.real)))
    aac = amplitude_coupling(envelope_sums(x, 200))
    for i, j in combinations(range(4), 2):
        assert ppc[i, j] == ppc[j, i] == pytest.approx(literal.ppc(x[i].real, x[j].real), abs=1e-5)
        assert aac[i, j] == aac[j, i]
        # The literal envelope also rings at each window's edge.
        assert aac[i, j] == pytest.approx(literal.aac(x[i].real, x[j].real, 200), abs=0.004)
    assert ppc[0, 1] > 0.6 and aac[2, 3] > 0.4
    assert np.mean([literal.ppc(*_coupled_signals(seed)[2:].real) for seed in range(30)]) < 0.03
    assert not np.diag(ppc).any() and not np.diag(aac).any()


@given(seeds, st.floats(-20, 20), st.floats(0.01, 100))
def test_no_leakage_of_one_signal_into_the_other_changes_ppc_or_the_residual(seed, leak, scale):
    x = _coupled_signals(seed)[:2, :1000]
    leaky = np.array([x[0], scale * (x[1] + leak * x[0])])
    ours, theirs = (phase_coupling(phase_sums(fft.rfft(y.real)))[0, 1] for y in (x, leaky))
    assert ours == pytest.approx(theirs, abs=1e-4)
    ours, theirs = (envelope_sums(y, 200)[3, 0, 1] for y in (x, leaky))
    assert ours * scale == pytest.approx(theirs, rel=1e-4)


def test_a_long_record_gives_the_same_in_pieces_on_any_threads(monkeypatch):
    generator = np.random.default_rng(1)
    data = generator.standard_normal((3, 60_000 + 2 * ALPHA.margin))
    data[1, 2:] += data[0, :-2]
    stretches = pd.DataFrame({"position": [0], "sample": 0, "length": data.shape[1]})
    collapse, found = {0: np.r_[np.eye(3), generator.standard_normal((2, 3))]}, []
    for longest, n_jobs in ((600, 1), (25, 1), (25, 2)):
        monkeypatch.setattr(segments, "_LONGEST", longest)
        used = segments.earliest_segments(stretches, ALPHA, 200, 300)
        assert len(used) == 600 / longest
        found.append(
            estimate_recorded(lambda a, b: data[:, a:b], collapse, used, ALPHA, 200, n_jobs)
        )
    np.testing.assert_allclose(found[0].coupling["aac"], found[1].coupling["aac"], atol=1e-3)
    np.testing.assert_allclose(found[0].coupling["ppc"], found[1].coupling["ppc"], atol=0.04)
    np.testing.assert_array_equal(found[1].coupling["ppc"], found[2].coupling["ppc"])
    variance = np.mean(ALPHA.response(1000) ** 2) * np.array([1, 2, 1])
    np.testing.assert_allclose(found[1].power[:3], variance, rtol=0.06)


@pytest.mark.parametrize("rate", [64, 100, 125, 256, 600.615, 1000])
def test_resampling_keeps_the_band_and_drops_aliases_across_pieces(rate, monkeypatch):
    monkeypatch.setattr("bids_app.preprocessing.continuous.resampling._VALUES_PER_PIECE", 1500)
    times = np.arange(round(40 * rate)) / rate
    alias = np.sin(2 * np.pi * 90 * times) * (rate > 200)
    data = np.array([1e4 + np.sin(2 * np.pi * 20 * times) + alias, 0 * times + 1e4])
    data[:, :37] = data[:, -50:] = np.nan  # must never be read
    raw = mne.io.RawArray(data, mne.create_info(["a", "b"], rate, "eeg"))
    reader = Cutter(["a", "b"], [], times[:2], None, None)
    resampler = Resampler(Run("run", "continuous", raw, None), reader, 100)
    length = int((len(times) - 87) * resampler.ratio)
    found = np.hstack(list(resampler.pieces(37, len(times) - 50, length))) - 1e4
    expected = np.sin(2 * np.pi * 20 * (37 + np.arange(length) / float(resampler.ratio)) / rate)
    assert float(resampler.ratio) * rate == pytest.approx(100, rel=1e-4)
    np.testing.assert_allclose(found[0, 20:-20], expected[20:-20], atol=1e-3)
    np.testing.assert_allclose(found[1], 0, atol=1e-9)


def test_the_default_parcels_are_whole_mirrored_and_cover_the_cortex():
    parcels, cortex = symmetric_parcels(58), template_cortex(FULL)
    assert [name[2:] for name in parcels.names[:29]] == [name[2:] for name in parcels.names[29:]]
    assert len(set(parcels.names)) == 58
    np.testing.assert_array_equal(parcels.of_vertex < 0, cortex.regions == MEDIAL_WALL)
    left, right = np.split(1000 * parcels.centres, 2)
    assert (left[:, 0] < 0).all()
    assert np.linalg.norm(left - right * [-1, 1, 1], axis=1).max() < 4
    for members in parcels.members(FULL).toarray() > 0:
        assert connected_components(cortex.adjacency[members][:, members])[0] == 1
    assert parcels.members(1284).sum(axis=1).min() >= 10
    assert len(atlas_parcels().names) == 68


def test_the_reference_signals_have_the_spectrum_of_noise_through_the_papers_wavelet():
    times, sigma = np.arange(-500, 500) / 100, 5 / (2 * np.pi * 10)
    wavelet = np.exp(-(times**2) / (2 * sigma**2) + 2j * np.pi * 10 * times)
    expected = np.abs(fft.rfft(wavelet.real)) ** 2
    signals = literal.time_courses(ReferenceSignals(10, 5, 10, 0), 4000, COLLAPSE, 0)
    found = np.mean(np.abs(fft.rfft(signals)) ** 2, axis=0)
    np.testing.assert_allclose(found / found.sum(), expected / expected.sum(), 0.08, 1e-7)


def test_the_inverse_is_mnes_dspm_with_fixed_orientations():
    head, cortex = template_head(), template_cortex(1284)
    info = sensor_info("neuromag", 100.0)
    info = mne.pick_info(info, np.arange(0, 306, 4))
    space = mne.setup_volume_source_space(pos={"rr": cortex.positions, "nn": cortex.normals})
    transform = mne.Transform("head", "mri", head.head_to_mri)
    sphere = mne_python.mne_sphere(head, head.head_to_mri)
    forward = mne.make_forward_solution(info, transform, space, sphere)
    depth = {"exp": 0.8, "limit_depth_chs": "whiten"}
    inverse = mne.minimum_norm.make_inverse_operator(
        info, forward, mne.make_ad_hoc_cov(info), loose={"discrete": 0.0}, depth=depth
    )
    identity = mne.EvokedArray(np.eye(info["nchan"]), info, nave=1)
    expected = mne.minimum_norm.apply_inverse(identity, inverse, 1 / 9, "dSPM").data
    whitener = nominal_whitener(info)
    gain = mne_python.gain_of(forward, head.head_to_mri) @ whitener.T
    kernel = normal_inverse(gain, NetworksSettings())[1] @ whitener
    assert mne_python.relative_error(kernel, expected) < 1e-4


def test_the_operators_equal_the_papers_recipe_on_the_same_signals(cache):
    info, head = sensor_info("eeg19", 100.0), template_head()
    info["bads"] = info["ch_names"][::2]  # so few that some edges fail
    parcels, positions = symmetric_parcels(10), template_cortex(1284).positions
    gain = Conductor(head, cache).gain(info, positions, head.head_to_mri, None)
    gain = whiten_gain(gain, nominal_whitener(info))
    plan = {"duration": 10, "collapse": 5, "coupled": 3, "uncoupled": 20}
    settings, signals = NetworksSettings(simulation=plan), ReferenceSignals(10, 5, 10, seed=7)
    ours = make_operators(gain, parcels, settings, mne_python.NoCache(), seed=7, n_jobs=2)

    def drawn(kind, count):
        return [literal.time_courses(signals, 10, kind, index) for index in range(count)]

    recipe = literal.Recipe(*normal_inverse(gain, settings), parcels.of_source(1284))
    weights = np.median([recipe.correlations(x) for x in drawn(COLLAPSE, 5)], axis=0)
    threshold = np.percentile([recipe.uncoupled(x, weights) for x in drawn(UNCOUPLED, 20)], 99)
    fidelity = np.zeros((10, 10))
    for i, j in combinations(range(10), 2):
        values = [recipe.coupled(x, weights, i, j) for x in drawn(COUPLED, 3)]
        fidelity[i, j] = fidelity[j, i] = np.mean(values)
    np.testing.assert_allclose(ours.weights, weights, atol=1e-5)
    np.testing.assert_allclose(ours.fidelity, fidelity, atol=1e-5)
    assert ours.threshold == pytest.approx(threshold, abs=1e-5)
    np.testing.assert_array_equal(ours.mask, fidelity > threshold)
    assert 10 < ours.mask.sum() < 90
