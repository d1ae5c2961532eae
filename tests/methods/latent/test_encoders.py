import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from emuray.config.sections import CVAESettings
from emuray.methods.latent import weak_plumes
from emuray.methods.latent.cvae import PaperCVAE, kl_divergence
from emuray.methods.latent.eof import EOFs
from emuray.methods.latent.loss import PAPER_PEAK, CVAETask, shape_basis
from emuray.training.data.split import for_validation
from emuray.training.loop import Schedule, epochs


@pytest.fixture(scope="module")
def plumes():
    """Bumps of random place and size: a family with few parameters, but not a linear one."""
    x, y, size = (torch.rand(200, 1, 1, generator=torch.Generator().manual_seed(seed)) for seed in range(3))
    axis = torch.linspace(0, 1, 64)
    return (0.5 + size) * torch.exp(-((axis - 0.3 - 0.4 * x) ** 2 + (axis[:, None] - 0.4 - 0.2 * y) ** 2) / 0.01)


def task(plumes, architecture="compact", kl_weight=1e-9):
    basis = shape_basis(plumes[:160]) if architecture == "compact" else {}
    settings = CVAESettings(architecture=architecture, kl_weight=kl_weight, batch_size=16, mixed_precision=False)
    return CVAETask(plumes[:160], plumes[160:], basis, 3, settings)


def test_kl_matches_torch_distributions():
    mean, log_variance = torch.randn(2, 5, 7, generator=torch.Generator().manual_seed(0))
    posterior, prior = torch.distributions.Normal(mean, (log_variance / 2).exp()), torch.distributions.Normal(0, 1)
    wanted = torch.distributions.kl_divergence(posterior, prior).sum(1)
    torch.testing.assert_close(kl_divergence(mean, log_variance), wanted)


def test_the_loss_is_the_papers_up_to_a_factor(plumes):
    job = task(plumes, "paper", kl_weight=1e-4)
    module, (batch, noise) = job.build(), next(job.batches(np.random.default_rng(0)))
    mean, log_variance = module.posterior(batch)
    error = PAPER_PEAK * (module.expand(mean + noise * (log_variance / 2).exp()) - batch)
    papers = error.square().mean() + 1e-4 * kl_divergence(mean, log_variance).mean()
    torch.testing.assert_close(job.loss(module, (batch, noise), slice(None)) * PAPER_PEAK**2 / 64**2, papers)


def test_the_paper_preset_has_the_papers_layers():
    layers = list(PaperCVAE(20).modules())
    down = [(x.out_channels, x.kernel_size[0]) for x in layers if isinstance(x, torch.nn.Conv2d)]
    up = [(x.out_channels, x.stride[0]) for x in layers if isinstance(x, torch.nn.ConvTranspose2d)]
    assert down == [(16 * 2**i, 3) for i in range(6)]
    assert up == [*((512 // 2**i, 2) for i in range(6)), (1, 1)]


def test_eofs_match_a_singular_value_decomposition(plumes):
    flat = plumes.flatten(1).double().numpy()
    patterns = np.linalg.svd(flat - flat.mean(0), full_matrices=False).Vh[:6]
    wanted = flat.mean(0) + (flat - flat.mean(0)) @ patterns.T @ patterns
    eofs = EOFs.fit(plumes, 6)
    np.testing.assert_allclose(eofs.decode(eofs.encode(plumes)).flatten(1), wanted.clip(0), atol=2e-3)


def test_the_cvae_learns_what_as_many_eofs_cannot(plumes):
    *_, last = epochs(task(plumes), Schedule(20, 2e-3), seed=0)
    eofs = EOFs.fit(plumes[:160], 3)
    theirs = (eofs.decode(eofs.encode(plumes[160:])) - plumes[160:]).square().mean()
    assert last.history[-1]["validation_mse"] < 0.6 * theirs


def test_training_resumes_exactly(plumes):
    job, schedule = task(plumes), Schedule(3, 2e-3)
    first, _, straight = epochs(job, schedule, seed=1)
    *_, resumed = epochs(job, schedule, seed=1, start=first)
    assert resumed.history == straight.history
    assert all(torch.equal(resumed.weights[name], value) for name, value in straight.weights.items())


@given(st.integers(0, 99), st.floats(50, 99.9), st.sampled_from([1e-12, 1.0, 1e6]))
def test_the_streamed_percentile_is_numpys(seed, percent, unit):
    rng = np.random.default_rng(seed)
    values = (unit * rng.lognormal(0, 3, 3001) * (rng.random(3001) < 0.7)).astype(np.float32)
    parts = [weak_plumes.histogram(part) for part in np.array_split(values, 3)]
    bins = np.array(sorted(set().union(*parts)))
    counts = np.array([sum(part.get(key, 0) for part in parts) for key in bins])
    wanted = np.quantile(values, percent / 100, method="inverted_cdf")
    assert weak_plumes.percentile(bins, counts, percent) == pytest.approx(wanted, rel=3e-4, abs=0)


def test_a_plume_with_ten_strong_cells_is_weak_and_one_with_eleven_is_not():
    values = np.full((2, 1, 30), 0.1, np.float32)
    values[0, 0, :10] = values[1, 0, :11] = 1
    assert (weak_plumes.kth_largest(values, 11) > 0.5).tolist() == [False, True]


def test_the_split_is_seeded_and_keeps_regions_whole():
    first, again, other = (for_validation(np.arange(100), 0.3, seed) for seed in (0, 0, 1))
    assert first.sum() == 30 and (first == again).all() and (first != other).any()
    by_region = for_validation(np.repeat(np.arange(10), 10), 0.3, 0).reshape(10, 10)
    assert sorted(by_region.sum(1)) == [0] * 7 + [10] * 3


def test_the_papers_decoder_is_its_transposed_convolutions():
    torch.manual_seed(0)
    module, features = PaperCVAE(5), torch.randn(3, 5)
    for parameter in module.parameters():
        parameter.data += 0.02 * torch.randn_like(parameter)
    torch.testing.assert_close(module.expand(features), module.up(features)[:, 0, :64, :64], atol=1e-4, rtol=1e-4)


def test_the_papers_decoder_starts_with_a_signal_that_reaches_its_last_layer():
    torch.manual_seed(0)
    assert 0.7 < PaperCVAE(20).up[:-2](torch.randn(16, 20)).std(0).mean() < 1.3
