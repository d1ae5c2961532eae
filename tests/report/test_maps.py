from emuray.report import maps
from emuray.report.style import png
from tests import synthetic


def test_replaced_maps_look_like_ones_drawn_anew():
    known = synthetic.footprints(4, sites=1)
    values, lat, lon = known.read([0, 1, 2, 3]), known.receptors.lat[0], known.receptors.lon[0]
    first, second = ({"truth": values[i], "linear": values[i + 1]} for i in (0, 2))
    view = maps.extent(known.grid, list(values), lat, lon)

    def drawn(shown, title):
        return maps.side_by_side(known.grid, shown, lat, lon, "ppm", title, values.max(), view)

    before = png(figure := drawn(first, "A $1$"))
    maps.replace_maps(figure, second, "A $2$")
    assert before != png(figure) == png(drawn(second, "A $2$"))
