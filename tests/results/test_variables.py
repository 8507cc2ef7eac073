"""A result's table of variables is all that it takes to write it, and to read it back."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import phasegad as pg
from phasegad.core.record import STATE
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.variables import ENDING, Stored, SystemResult


@dataclass(frozen=True)
class Film(SystemResult):
    system: object
    states: np.ndarray
    count: int
    ending: Ending
    settings: dict
    height: float = 7.0

    VARIABLES = (
        Stored("states", "state in the film", ("image", ...), STATE),
        Stored("count", "number of images"),
        Stored("double", "twice that"),
        Stored("height", "a later addition", is_optional=True),
        ENDING,
    )

    @property
    def double(self):
        return 2 * self.count

    def to_record(self):
        return record_of("film", self.system, self.settings, self.variables())


def film(field="u", decay="k"):
    model = pg.PDE(pg.Grid(4), {field: f"lap({field}) - {decay}*{field}"}, parameters={decay: 1})
    return Film(model, np.arange(8.0).reshape(2, 4), 2, Ending.TIME_LIMIT, {}, 1.5)


def values_of(result):
    return {name: each.values for name, each in result.to_dataset().items()}


def test_the_table_gives_names_dimensions_and_meanings():
    data = film().to_dataset()
    assert set(data) == {"u", "count", "double", "height", "ending"}
    assert data.u.dims == ("image", "x") and data.u.long_name == "state in the film"
    assert data["count"].dtype == np.int32 and data.double == 4 and data.ending == "time-limit"


def test_attributes_come_back_with_their_own_types():
    result = film()
    again = Film.from_values(result.system, values_of(result), {})
    assert type(again.count) is int and again.ending is Ending.TIME_LIMIT and again.height == 1.5
    assert np.array_equal(again.states, result.states) and not again.states.flags.writeable


def test_only_an_optional_variable_may_be_missing():
    result = film()
    values = values_of(result)
    del values["height"]
    assert Film.from_values(result.system, values, {}).height == 7
    del values["count"]
    with pytest.raises(KeyError, match="count"):
        Film.from_values(result.system, values, {})


def test_a_new_variable_gives_way_to_the_names_of_a_model():
    result = film("height", "height_")
    assert result.to_dataset().height.dims == ("image", "x")
    assert values_of(result)["height__"] == 1.5
    assert Film.from_values(result.system, values_of(result), {}).height == 1.5


def test_a_file_and_a_notebook_show_the_ending_and_the_warning(tmp_path):
    system = pg.ODE({"x": "x"})
    for result in (pg.find_saddle(system, [1]), pg.evolve(system, [1], 1, samples=2)):
        pg.save(replace(result, ending=Ending.TIME_LIMIT, warning="Coarse."), tmp_path / "a.nc")
        loaded = pg.load(tmp_path / "a.nc")
        assert loaded.ending is Ending.TIME_LIMIT and loaded.warning == "Coarse."
        assert ">time-limit<" in loaded._repr_html_()
