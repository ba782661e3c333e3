import numpy as np
import pytest
import pywt
import torch

from hydroprob.postprocess.qrnn.features import through_leads
from hydroprob.wavelets import ATrous

FILTERS = ["haar", "db2", "sym4"]


@pytest.mark.parametrize("name", FILTERS)
def test_equals_convolution_with_dilated_taps(name):
    series, taps = torch.randn(200), np.array(pywt.Wavelet(name).rec_lo) / np.sqrt(2)
    smooth, wavelet = series.numpy(), ATrous(3, name)
    for level in range(3):
        smooth = np.convolve(smooth, np.kron(taps, np.eye(2**level)[0]))[:200]
    bands = wavelet(series)
    np.testing.assert_allclose(bands[wavelet.width :, -1], smooth[wavelet.width :], atol=1e-5)
    torch.testing.assert_close(bands.sum(-1), series)


@pytest.mark.parametrize("name", FILTERS)
def test_reads_nothing_later(name):
    series = torch.randn(2, 100)
    assert torch.equal(ATrous(4, name)(series)[:, :60], ATrous(4, name)(series[:, :60]))


@pytest.mark.parametrize("name", FILTERS)
def test_forecasts_are_filtered_as_if_joined_to_their_past(name):
    wavelet, past, future, issue = ATrous(3, name), torch.randn(2, 90), torch.randn(2, 3, 5), torch.tensor([2, 40, 89])
    result = through_leads(past, future, issue, wavelet.filters())
    for n, step in enumerate(issue.tolist()):
        torch.testing.assert_close(result[:, n], wavelet(torch.cat([past[:, : step + 1], future[:, n]], 1))[:, -5:])


def test_learned_taps_keep_the_sum():
    wavelet, series = ATrous(3, trainable=True), torch.randn(50)
    wavelet(series)[:, 0].square().sum().backward()
    assert wavelet.taps.grad[0].abs().sum() > 0
    wavelet.taps.data += 0.2 * torch.rand(3, 2)
    torch.testing.assert_close(wavelet(series).sum(-1), series)
