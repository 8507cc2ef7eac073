import re
from pathlib import Path

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import sheared

STUDIES = Path(__file__).parents[3] / "data" / "studies"
STUDY = (STUDIES / "nucleus.toml").read_text()
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def study_from(text, tmp_path, encoding="utf-8", **overrides):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return pg.read_study(tmp_path / "s.toml", **overrides)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_example_studies_are_as_the_gallery_says(path):
    gallery = (STUDIES.parents[1] / "docs" / "gallery.md").read_text()
    _, rest = gallery.split(f"# {path.name}\n{path.read_text()}```")
    index, eigenvalue = re.search(r"index (\d+), with the eigenvalue (\S+)\.", rest).groups()
    study = pg.read_study(path)
    saddle = pg.find_saddle(study.model, study.start, **study.options)
    assert saddle.converged and saddle.index == int(index)
    leading = saddle.eigenvalues[saddle.eigenvalue_errors > 0][0].real
    assert leading == pytest.approx(float(eigenvalue), rel=1e-3)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("change", [str, str.upper, lambda text: text.replace("\n", "\r\n\r\n")])
@pytest.mark.filterwarnings("ignore:.* in a formula is read as")
def test_a_study_reads_the_same_however_it_was_saved(encoding, change, tmp_path):
    clean, study = (
        study_from(STUDY, tmp_path),
        study_from(change("# café\n" + STUDY), tmp_path, encoding),
    )
    phi = clean.model.discretise().decode(clean.model.begin(clean.start).x)
    assert np.array_equal(study.model.drift(phi), clean.model.drift(phi))
    assert np.array_equal(study.model.begin(study.start)[1], clean.model.begin(clean.start)[1])
    assert study.options == {"index": 1}


def test_overrides_win(tmp_path):
    study = study_from(STUDY, tmp_path, gamma=0.02, h=0.1, n=32, start="minus", index=2)
    assert dict(study.model.parameters) == {"kappa": 0.004, "gamma": 0.02, "h": 0.1}
    assert (study.model.grid.n, study.start, study.options) == ((32, 32), "minus", {"index": 2})


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("kappa", "kapa", "Did you mean 'kappa'"),
        ("[grid]", "[gird]", "Did you mean 'grid'"),
        ("index = 1", "gamma = 1", r"belongs in \[model\]"),
        ("gamma = 0.01", "gamma = 0.01\nGamma = 0.02", "twice"),
        ("gamma = 0.01", "mean = 0.5", "no parameter of allen-cahn"),
        ("0.004", "0,004", "line 5.*decimals with a point"),
        ("0.004", '"0.004"', "model.kappa must be a number"),
        ("0.004", "nan", "finite"),
        ("0.004", "true", "must be a number"),
        ("[96, 96]", "[96; 96]", "commas"),
        ("[model]", "My study\n[model]", "title"),
        ('"droplet"', "“droplet”", "straight quotes"),
        ("h = 0.15", "h = 0.15, g = 1", "'g' is in neither"),
        ('"sin(2*pi*y)"', '"y"', "not periodic"),
        ("index = 1", "index = 1.5", "whole number"),
        (STUDY, "", "empty"),
    ],
    ids=lambda each: each[:16],
)
def test_mistakes_in_a_study_are_explained(old, new, cause, tmp_path):
    with pytest.raises(pg.InputError, match=cause):
        study_from(STUDY.replace(old, new), tmp_path)


def test_a_start_file_is_found_beside_its_study(tmp_path):
    field = np.random.default_rng(0).random((8, 12))
    np.save(tmp_path / "start.npy", field)
    study = study_from('[grid]\nn = [12, 8]\n[search]\nstart = "start.npy"', tmp_path)
    assert np.array_equal(study.start, field)


def test_a_result_is_a_study(tmp_path):
    pg.save(pg.find_saddle(sheared(0.02, flow="cellular"), "cross", 2), tmp_path / "a.nc")
    study = pg.read_study(tmp_path / "a.nc", n=48)
    assert (study.model.flow, study.model.gamma, study.model.grid.n) == ("cellular", 0.02, (48, 48))
    saddle = pg.find_saddle(study.model, study.start, **study.options)
    assert saddle.energy == pytest.approx(0.2033834799, abs=1e-9)


def test_results_that_xarray_has_transposed_or_cut_down(tmp_path):
    sweep = pg.sweep(model := sheared(), "gamma", [0.01, 0.035], "stripe-x")
    data, path = sweep.to_dataset(), tmp_path / "edited.nc"
    data.transpose().to_netcdf(path)
    assert np.array_equal(pg.load(path)[1].state, sweep[1].state)
    data.isel(gamma=1).to_netcdf(path)
    assert pg.read_study(path).model.gamma == 0.035 and pg.plot(data.isel(gamma=1)).axes
    data.isel(gamma=1)[["phi"]].transpose().to_netcdf(path)
    assert pg.read_study(start=str(path), n=32).start == pytest.approx(sweep[1].state)
    assert pg.find_saddle(model, data.phi[1].T).energy == pytest.approx(sweep[1].energy)


def test_a_parameter_may_share_its_name_with_an_option(tmp_path):
    text = '[model]\npotential = "phi^4/4 - tau*phi^2"\nparameters = { tau = 1 }'
    study = study_from(text, tmp_path, tau=0.5, parameters={"tau": 2})
    assert (study.model.tau, study.options) == (2, {"tau": 0.5})


NOISY = '[model]\nkind = "ode"\nequations = { x = "x - x^3", y = "-y" }\nnoise = '


@pytest.mark.parametrize("noise", [[2, 0.5], [[2, 0], [0.5, 1]]])
def test_the_noise_of_an_ode_is_kept_by_its_results(tmp_path, noise):
    study = study_from(f"{NOISY}{noise}", tmp_path, start=[0.1, 0])
    pg.save(pg.find_saddle(study.model, study.start), tmp_path / "a.nc")
    assert pg.read_study(tmp_path / "a.nc").model.noise.tolist() == noise
    assert pg.read_study(tmp_path / "a.nc", noise=[1, 3]).model.noise.tolist() == [1, 3]


@pytest.mark.parametrize(
    "text", [f'{NOISY}"x"', f"{NOISY}[[1, 0], [1]]", "[model]\nnoise = [1]"], ids=str
)
def test_bad_noise_is_refused(tmp_path, text):
    with pytest.raises(pg.InputError, match="noise"):
        study_from(text, tmp_path, start="zero")
