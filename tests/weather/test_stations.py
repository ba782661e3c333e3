import numpy as np
import pytest
from matplotlib.path import Path

from hydroprob import weather
from hydroprob.errors import InputError, InputWarning

# Benninga (2015), Tables 4 to 6.
WEIGHTS = np.array([24.40, 30.67, 27.22, 13.86, 3.85])
STATIONS, POLYGONS = [292, 209, 285, 585, 517], [403.5, 274.2, 339.2, 553.5, 642.1]
WINTER = [1.075, 1.146, 1.070, 1.473, 1.506], 0.105, [1.127, 1.070, 1.063, 0.973, 1.103], 106.98
REST = [2.241, 2.225, 2.180, 2.567, 2.636], 0.054, [1.061, 1.036, 1.031, 0.985, 1.059], 103.44
SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]


@pytest.mark.parametrize(("precipitation", "gradient", "printed", "total"), [WINTER, REST])
def test_tables_4_and_5(precipitation, gradient, printed, total):
    factors = weather.precipitation_factors(STATIONS, POLYGONS, precipitation, WEIGHTS, gradient)
    np.testing.assert_allclose(factors, printed, atol=0.0015)
    assert 100 * weather.basin_mean(factors, WEIGHTS) == pytest.approx(total, abs=0.05)
    assert weather.precipitation_gradient(STATIONS, precipitation, WEIGHTS) == pytest.approx(gradient, abs=0.003)


def test_table_6():
    assert weather.temperature_shifts(STATIONS, POLYGONS).round(1).tolist() == [-0.7, -0.4, -0.4, 0.2, -0.8]


def test_thiessen_weights_in_closed_form():
    np.testing.assert_allclose(weather.thiessen_weights([(0, 2), (2, 2), (90, 2)], SQUARE), [0.25, 0.75, 0])
    np.testing.assert_allclose(weather.thiessen_weights([(9, 9)], SQUARE), [1])


def test_a_concave_basin_against_counting_cells():
    outline = np.array([(0, 0), (0, 5), (2, 5), (2, 1), (4, 1), (4, 5), (6, 4), (6, 0), (0, 0)]) + 5e6
    stations = np.random.default_rng(0).uniform(-1, 7, (7, 2)) + 5e6
    cells = np.mgrid[0.005:6:0.01, 0.005:5:0.01].reshape(2, -1).T + 5e6
    cells = cells[Path(outline).contains_points(cells)]
    nearest = np.linalg.norm(cells[:, None] - stations, axis=2).argmin(1)
    counted = np.bincount(nearest, minlength=7) / len(cells)
    np.testing.assert_allclose(weather.thiessen_weights(stations, outline), counted, atol=1e-3)


def test_degrees_of_longitude_are_shorter_also_across_the_date_line():
    stations, outline = np.array([(1, 1), (3, 2.5)]), np.array(SQUARE)

    def on_the_globe(points):
        return np.c_[(points[:, 0] / 5 + 179.7 + 180) % 360 - 180, (points[:, 1] - 2) / 10 + 60]

    found = weather.thiessen_weights(on_the_globe(stations), on_the_globe(outline), degrees=True)
    np.testing.assert_allclose(found, weather.thiessen_weights(stations, outline))


def test_polygon_elevations():
    cells = [(0, 0), (1, 0), (3, 0), (4, 0)]
    found = weather.thiessen_elevations([(0, 0), (4, 0), (50, 0)], cells, [100, 200, 500, 800])
    np.testing.assert_allclose(found, [150, 650, 400])


def test_a_missing_station_gives_its_weight_to_the_others():
    found = weather.basin_mean([[1, 2, 4], [1, np.nan, 4], [np.nan] * 3], [0.5, 0.25, 0.25])
    np.testing.assert_allclose(found, [2, 2, np.nan])


def test_a_factor_is_never_negative():
    with pytest.warns(InputWarning, match="station 2"):
        assert weather.precipitation_factors([0, 3000], [0, 0], [2, 2], [1, 1], 0.1).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: weather.thiessen_weights([(1, 1), (1, 1)], SQUARE), "same place"),
        (lambda: weather.thiessen_weights([(1, 1)], [(0, 0), (1, 1), (2, 2)]), "no area"),
        (lambda: weather.thiessen_weights([(1, 100)], SQUARE, degrees=True), "latitude"),
        (lambda: weather.thiessen_weights([1, 1], SQUARE), "stations"),
        (lambda: weather.precipitation_factors(STATIONS, POLYGONS, WINTER[0], WEIGHTS, 10.5), "0.1"),
        (lambda: weather.temperature_shifts(STATIONS, POLYGONS[:4]), "polygon_elevations"),
        (lambda: weather.temperature_shifts(STATIONS, POLYGONS, -0.65), "lapse_rate"),
        (lambda: weather.basin_mean(np.ones((5, 9)), WEIGHTS), "5 stations"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
