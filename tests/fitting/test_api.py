"""The Python API, as an editor and a notebook show it."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest
from support import ladder, relative, response

import dist_loewner as dl
from dist_loewner.cli.main import main
from dist_loewner.fitting.options import Options
from dist_loewner.io.readers.request import Request

OMEGA = np.linspace(2e7, 2e9, 80)
DATA = OMEGA, ladder(OMEGA)


@pytest.mark.parametrize(
    "function", [dl.fit, dl.read, dl.LoewnerPencil, dl.fit_parametric, dl.fit_bilinear, dl.fit_switched, dl.sweep]
)
def test_each_option_is_typed_and_explained_and_the_example_runs(here, function):
    text = inspect.getdoc(function)
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind != parameter.VAR_KEYWORD and parameter.annotation != parameter.empty
        assert re.search(rf"(?m)^(\w+, )*{name}(, \w+)*( : |$)", text)
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "example", None, 0))
    assert outcome.attempted and not outcome.failed


def test_the_example_of_many_fits_runs():
    outcome = doctest.DocTestRunner().run(doctest.DocTestFinder().find(dl.fit_many)[0])
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(("function", "settings"), [(dl.fit, Options), (dl.read, Request)])
def test_the_signatures_have_every_setting_with_its_default(function, settings):
    parameters = inspect.signature(function).parameters
    public = [field for field in dataclasses.fields(settings) if field.name != "aim"]  # which only `reduce` sets
    assert all(parameters[field.name].default == field.default for field in public)


@pytest.mark.parametrize(
    ("function", "wrong", "right"),
    [
        (dl.fit, "ordr", "order"),
        (dl.fit, "weights", "weight"),
        (dl.fit, "tolerance", "tol"),
        (dl.fit, "no_refine", "refine"),
        (dl.read, "units", "unit"),
        (dl.fit_many, "tolerance", "tol"),
        (dl.LoewnerPencil, "partion", "partition"),
    ],
)
def test_a_mistyped_keyword_names_the_nearest(function, wrong, right):
    with pytest.raises(TypeError, match=f"no option '{wrong}'; did you mean '{right}'"):
        function(DATA, **{wrong: 1})


@pytest.mark.parametrize("name", ["refine", "stable", "passive", "drop_invalid", "symmetric"])
def test_a_word_is_not_taken_for_true(name):
    with pytest.raises(dl.InputError, match=f"{name} must be True or False, not 'no'"):
        dl.fit(DATA, **{name: "no"})


def test_a_fit_labels_its_data_but_does_not_convert_it():
    model = dl.fit(DATA, parameter="s", z0=75, passive=True)
    assert (model.parameter, list(model.z0), model.report["passive"]) == ("S", [75, 75], True)
    labelled = dl.FrequencyData(*DATA, parameter="S", z0=50)
    for options, cause in (({"parameter": "Y"}, "does not convert"), ({"z0": 75}, "does not renormalise")):
        with pytest.raises(dl.InputError, match=cause):
            dl.fit(labelled, **options)


def test_a_warning_points_at_the_caller():
    with pytest.warns(dl.FitWarning) as caught:
        dl.fit((OMEGA, np.random.default_rng(0).normal(size=80)))
    assert caught[0].filename == __file__


def test_the_summary_is_the_commands_text_and_a_repr_is_one_line(here, capsys):
    np.savez("d.npz", omega=OMEGA, H=DATA[1])
    assert main(["fit", "d.npz", "-o", "m.npz"]) == 0
    model = dl.load("m.npz")
    assert capsys.readouterr().out == f"{model.summary()}\nwrote      m.npz\n"
    assert repr(model) == "Model(order=6, outputs=2, inputs=2)"
    data = dl.FrequencyData(*DATA, parameter="S")
    assert repr(data) == "FrequencyData(80 samples, 2 x 2 S parameters, 3.183e+06 to 3.183e+08 Hz)"


@pytest.mark.parametrize("name", "EABCD")
def test_the_response_and_the_poles_follow_a_change_in_place(name):
    model = dl.fit(DATA)
    model(1j * OMEGA), model.poles
    getattr(model, name)[0] *= -1.5
    wanted = response([getattr(model, part) for part in "ABCD"], OMEGA, model.E)
    assert relative(model(1j * OMEGA), wanted) < 1e-9
    assert np.isclose(model.poles.sum(), np.trace(np.linalg.solve(model.E, model.A)))
