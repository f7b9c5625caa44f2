"""What job files mean, and how bad ones are refused."""

import codecs
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tnlindblad as tl
from tests.jobs import EVOLVE_JOB, JOB
from tnlindblad.batch import expressions
from tnlindblad.batch.doubts.search import expression_doubts
from tnlindblad.batch.expressions import Scope
from tnlindblad.batch.job import read_job

pytestmark = pytest.mark.usefixtures("folder")
CHAIN = tl.Chain([tl.Spin()] * 4)
X, Z, SP, SM = map(CHAIN.ops, ["X", "Z", "Sp", "Sm"])


def job_from(text, *overrides):
    Path("j.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_job(Path("j.toml"), overrides)


def scope():
    found = Scope(CHAIN)
    parameters = {"g": 0.5, "h": [1, 2, "3*g"], "M": [[0, "1j"], ["-1j", 0]], "Ω": "g * cos(2*t)"}
    for name, value in parameters.items():
        found.define(name, value)
    return found


def assert_equal(a, b, t=0.3):
    np.testing.assert_allclose(a.at(t).to_dense(), b.at(t).to_dense(), atol=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Z[i]", Z),
        ("Z[i-1] * X[i+1]", [Z[0] * X[2], Z[1] * X[3]]),
        ("Z[i] * Z[(i+1) % L]", [Z[i] * Z[(i + 1) % 4] for i in range(4)]),
        ("X[2*i + 1]", [X[1], X[3]]),
        ("h[i] * X[i] * X[i+1]", [X[0] * X[1], 2 * X[1] * X[2], 1.5 * X[2] * X[3]]),
        (
            "Z[i]*Z[j] / (j-i)**2",
            [Z[i] * Z[j] / (j - i) ** 2 for i in range(4) for j in range(i + 1, 4)],
        ),
        ("(-1)**i * Z[i]", [Z[0], -Z[1], Z[2], -Z[3]]),
        ("sum(Z[i]) / L", [sum(Z) / 4]),
        ("X[i] * sum(Z[j])", [x * sum(Z) for x in X]),
        ("1 - 2*(Z[L//2] - g)**2", [1 - 2 * (Z[2] - 0.5) ** 2]),
        ("-2**2 * Z[0] - 1 - 1", [-4 * Z[0] - 2]),
        ("dag(1j * Sp[0])", [-1j * SM[0]]),
        ("M[1]", [-CHAIN.op("Y", 1)]),
        ("ketbra('uudd', '0101')", [CHAIN.ketbra("uudd", "udud")]),
        (
            "Ω * X[0] + exp(-t) + X[1]/(1 + t)",
            [0.5 * math.cos(0.6) * X[0] + math.exp(-0.3) + X[1] / 1.3],
        ),
        ("(pulse(0.3, 1) + 2*pulse(0, 0.3) + 4*step(t - 0.1)) * X[0]", [5 * X[0]]),
        ("  X[0] +\n X[1]", [X[0] + X[1]]),
        ("+".join(["Z[0]"] * 400), [400 * Z[0]]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_meaning(text, expected):
    for ours, theirs in zip(scope().operators(text)[0], expected, strict=True):
        assert_equal(ours, theirs)


def test_a_drive_on_every_site_is_one_drive_and_a_pulse_brings_its_breakpoints():
    ((drive, _),) = (
        sum(scope().operators("pulse(5, 5.00001) * cos(t) * X[i]")[0])._by_drive().items()
    )
    assert drive[0][0].breakpoints == (5, 5.00001)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Sq[0]", "unknown operator 'Sq'; did you mean"),
        ("sz[0]", "did you mean 'Sz'"),
        ("gg * Z[0]", "unknown name 'gg'; did you mean 'g'"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("Z", "needs a site"),
        (" ", "is empty"),
        ("Z[4]", "off the chain"),
        ("Z[-1]", "0 to L-1"),
        ("Z[i] * Z[9]", "off the chain"),
        ("Z[i+4]", "no i keeps this on the chain"),
        ("h[i] * Z[i]", "h has 3 entries"),
        ("Z[L/3]", "whole number"),
        ("Z[i] * sum(Z[i])", "inside and outside"),
        ("sqrt(-g) * Z[0]", r"sqrt\(-0.5\) has no real value"),
        ("(-g)**0.5", "has no real value"),
        ("Z[0] / 0", "divides by zero"),
        ("1 / Z[0]", "not operators"),
        ("exp(Z[0])", "not operators"),
        ("Z[0]^2", r"write powers as \*\*"),
        ("2 Z[0]", r"products need their \*"),
        ("0,5 * Z[0]", "decimals with a point"),
        ("\u2212Z[0]", "minus sign"),
        ("Z[0] # first\n + Z[1]", "a comment cannot"),
        ("Sp[0].dag()", r"write dag\("),
        ("pulse(2, 1)", "the earlier first"),
        ("projector(1)", "levels in quotes"),
        ("projector(X[0])", "levels in quotes"),
        ("'text' * 3", "text in quotes"),
        ("open('made.txt', 'w')", "unknown function 'open'"),
        ("__import__('math').pi", "the attribute .pi"),
        ("[x for x in h]", "ListComp"),
        ("(lambda: 1)()", "Call"),
        ("g if g else 1", "IfExp"),
        ("1 << 99", "LShift"),
        ("True", "Constant"),
        ("1e999", "not finite"),
        ("9" * 400, "not finite"),
        ("9**9**9", "exponent"),
        ("1e300**1000", "too large"),
        ("Z[0]**17", "from 0 to 16"),
        ("-" * 60 + "1", "nested more than 50"),
        ("(" * 300 + "1" + ")" * 300, "nested"),
        ("1+" * 1001 + "1", "limit is 2,000"),
        ("+".join(["t"] * 300), "at most 200 operations"),
    ],
    ids=lambda value: value[:24],
)
def test_refused_expressions(text, message):
    with pytest.raises(tl.InputError, match=message):
        scope().operators(text)
    assert not Path("made.txt").exists()


def test_work_is_limited(monkeypatch):
    with pytest.raises(tl.InputError, match="more than 2,000,000 operations"):
        Scope(tl.Chain([tl.Spin()] * 5000)).operators("Z[i] * Z[j]")
    monkeypatch.setattr(expressions, "MOST_OPERATIONS", 2000)
    with pytest.raises(tl.InputError, match="operations"):
        scope().operators("sum(X[i] + Z[i] + Sp[i])**16")


ATOMS = st.sampled_from(["0", "2", "0.5", "1j", "1e200", "i", "j", "t", "g", "h", "Z[0]", "'uudd'"])
FORMS = ["({}+{})", "({}-{})", "({}*{})", "({}/{})", "({}**{})", "({}%{})", "({}//{})", "X[{}]"]
FORMS += ["h[{}]", "-{}", "sum({})", "dag({})", "log({})", "min({},{})", "pulse({},{})", "step({})"]
FORMS += ["projector({})", "ketbra({},{})"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.recursive(ATOMS, lambda x: st.builds(str.format, st.sampled_from(FORMS), x, x)))
def test_any_expression_gives_operators_or_a_refusal(text):
    try:
        operators = [operator.at(0.5) for operator in scope().operators(text)[0]]
    except tl.InputError as error:
        assert str(error).endswith(".")
    else:
        assert all(operator.chain == CHAIN for operator in operators)
        for role in ("hamiltonian", "jumps"):
            assert all(doubt.endswith(".") for doubt in expression_doubts(text, scope(), role))


def test_the_job_is_the_model_that_it_describes():
    job = job_from(JOB + 'method = { name = "Taylor", dt = 0.1 }\ntruncation = { max_bond = 8 }')
    model = tl.models.heisenberg(3, gamma=0.5)
    assert_equal(job.model.hamiltonian, model.hamiltonian)
    for ours, theirs in zip(job.model.jumps, model.jumps, strict=True):
        assert_equal(ours, theirs)
    assert job.options["method"] == tl.Taylor(dt=0.1)
    assert job.options["truncation"] == tl.Truncation(max_bond=8)


def test_mixed_sites_repeat_and_so_does_a_product_state():
    job = job_from(
        """
        chain = { sites = ["spin", "boson:3"], length = 4 }
        model = { hamiltonian = "Sx[2*i] * (a[2*i+1] + adag[2*i+1])", hbar = 2 }
        initial.product = [[0.6, "0.8j"], 2]
        times.values = [0, "pi"]
        run.solver = "evolve"
        """
    )
    assert (job.model.chain.dims, job.model.hbar, job.times[1]) == ((2, 3, 2, 3), 2, math.pi)
    np.testing.assert_array_equal(job.initial.factors[2], [0.6, 0.8j])


@pytest.mark.parametrize(
    ("section", "times"),
    [
        ("stop = 0.8\nstep = 0.2", [0, 0.2, 0.4, 0.6, 0.8]),
        ("stop = 0.3\nstep = 0.1", [0, 0.1, 0.2, 0.3]),
        ("stop = 1\nstep = 0.4", [0, 0.4, 0.8, 1]),
        ('start = -1\nstop = "1/gamma"\ncount = 4', [-1, 0, 1, 2]),
    ],
)
def test_times(section, times):
    assert job_from(JOB.replace("stop = 2.0\nstep = 0.5", section)).times.tolist() == times


def test_overrides():
    words = ["gamma=2*J", "n=1e3", "backend=mps", "run.truncation.max_bond=4", "stop = 1"]
    job = job_from(JOB.replace("thermal = 1.0", 'product = "u"'), *words, "product=110")
    assert_equal(job.model.jumps[0], 2 * job.model.chain.op("Sp", 0))
    assert job.options == {
        "n": 1000,
        "seed": 1,
        "backend": "mps",
        "truncation": tl.Truncation(max_bond=4),
    }
    assert (job.times[-1], job.initial.factors[0][1]) == (1, 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("gama=1", "--set gama=1: .* did you mean 'gamma'"),
        ("parameters.gama=1", "did you mean 'gamma'"),
        ("run.sed=1", "--set run.sed=1: .* did you mean 'seed'"),
        ("gamma", "expected NAME=VALUE"),
        ("gamma=0,5", "--set gamma=0,5: .* decimals with a point"),
        ("run.n.x=1", "n is not a table"),
    ],
)
def test_refused_overrides(words, message):
    with pytest.raises(tl.InputError, match=message):
        job_from(JOB, words)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("length", "lenght", 3, "did you mean 'length'"),
        ("[model]", "[modle]", 9, "did you mean 'model'"),
        ("* Sm[L-1]", "* Sn[L-1]", 13, "unknown operator 'Sn'"),
        ("seed = 1", "sead = 1", 31, "did you mean 'seed'"),
        ("seed = 1", "seed = -1", 31, "at least 0"),
        ("seed = 1", "truncation = { maxbond = 3 }", 31, "did you mean 'max_bond'"),
        ("seed = 1", 'method = "tebt"', 31, "did you mean 'tebd'"),
        ("seed = 1", 'method = "vectorized_taylor"', 31, "needs order"),
        ("seed = 1", 'backend = "mpdo"', 31, "unknown backend"),
        ('"trajectories"', '"evolve"', 30, "does not take n"),
        ("n = 60\n", "", 28, "need their number"),
        ('"spin"', '"spinn"', 2, "did you mean 'spin'"),
        ('"spin"', '"boson:99999"', 2, "at most 1024"),
        ('"spin"', "\u201cspin\u201d", 2, "left double quotation mark"),
        ("length = 3", "length = 100000", 3, "at most 10,000"),
        ("J = 1.0", "J = 1,0", 6, "decimals with a point"),
        ("J = 1.0", "J = nan", 6, "not finite"),
        ("J = 1.0", "J = 2020-01-01", 6, "expected a number"),
        ("J = 1.0", "lambda = 1.0", 6, "cannot be the name"),
        ("J = 1.0", "t = 1.0", 6, "already has a meaning"),
        ("-J * (", "Sp[0] - J * (", 10, "not Hermitian"),
        ("thermal = 1.0", 'product = "ud"', 17, "2 levels neither match"),
        ("step = 0.5", "step = 1e-9", 19, "at most 1,000,000"),
        ("step = 0.5", "", 19, "either step or count"),
        ("'uud'", "'uu'", 25, "one entry for each of 3 sites"),
    ],
)
def test_a_refusal_gives_the_line(old, new, line, message):
    with pytest.raises(tl.InputError, match=rf"j\.toml, line {line}\b.*{re.escape(message)}"):
        job_from(JOB.replace(old, new))


ACCENTED = JOB.replace("the rate", "the rate, in µs⁻¹ ± 1%")


@pytest.mark.parametrize(
    "data",
    [
        ACCENTED.encode("utf-8-sig"),
        ACCENTED.encode("utf-16"),
        codecs.BOM_UTF16_BE + ACCENTED.encode("utf-16-be"),
        ACCENTED.encode("utf-16-le"),
        ACCENTED.encode("utf-32"),
        ACCENTED.replace("\n", "\r\n").encode("cp1252", "replace"),
        JOB.replace("the rate", "減衰率の表").encode("shift_jis"),
        JOB.replace("\n", "\r").encode(),
    ],
    ids=["bom", "utf16", "utf16be", "unmarked", "utf32", "crlf-cp1252", "shift-jis", "cr"],
)
def test_files_as_editors_save_them(data):
    assert job_from(data).identity == job_from(JOB).identity


def test_a_legacy_code_page_outside_a_comment_is_not_guessed():
    with pytest.raises(tl.InputError, match=r"line 24: .* save the file as UTF-8"):
        job_from(JOB.replace("sz =", '"#é" =').encode("cp1252"))


def test_a_missing_key_is_not_found_in_a_later_section():
    with pytest.raises(tl.InputError, match=r"line 1 \(chain.sites\)"):
        job_from(JOB.replace('sites = "spin"', "").replace("sz =", "sites ="))


def test_an_observable_may_be_named_like_a_key_elsewhere():
    with pytest.raises(tl.InputError, match=r"line 24 \(observables.gamma\)"):
        job_from(EVOLVE_JOB.replace('sz = "Sz[i]"', 'gamma = "Sq[i]"'))


LATTICE_JOB = """
[chain]
sites = "spin"
length = 6
{lattice}
[model]
hamiltonian = ["{coupling}"]
jumps = ["bond(i, j) * (Sm[i] - Sm[j]) / 2"]
[initial]
product = "ud"
[times]
values = [0, 1]
[run]
solver = "evolve"
"""


@pytest.mark.parametrize(
    ("lattice", "arguments"),
    [
        ("", ("chain", 6)),
        ("periodic = true", ("chain", 6, 1, True)),
        ('lattice = "ladder"', ("ladder", 3)),
        (
            'lattice = "triangular"\nwidth = 3\nperiodic = [false, true]',
            ("triangular", 2, 3, (False, True)),
        ),
    ],
)
@pytest.mark.parametrize(
    "coupling", ["-2 * bond(i, j) * Z[i]*Z[j]", "(0 - 2*bond(j, i)) * Z[i]*Z[j]"]
)
def test_the_bonds_of_a_lattice(lattice, arguments, coupling):
    model = job_from(LATTICE_JOB.format(lattice=lattice, coupling=coupling)).model
    bonds, Z = tl.models.lattice_bonds(*arguments), model.chain.ops("Z")
    assert_equal(model.hamiltonian, -2 * sum(Z[i] * Z[j] for i, j in bonds))
    assert len(model.jumps) == len(bonds)


@pytest.mark.parametrize(
    ("lattice", "words"),
    [
        ('lattice = "square"', "needs a width"),
        ('lattice = "square"\nwidth = 4', "multiple of 4"),
        ('lattice = "ladders"', "did you mean 'ladder'"),
        ('periodic = "yes"', "periodic must be"),
    ],
)
def test_a_bad_lattice_is_refused(lattice, words):
    with pytest.raises(tl.InputError, match=words):
        job_from(LATTICE_JOB.format(lattice=lattice, coupling="Z[i]"))


def test_a_lattice_that_the_model_ignores_is_refused():
    text = LATTICE_JOB.format(lattice="periodic = true", coupling="Z[i]*Z[i+1]")
    with pytest.raises(tl.InputError, match=r"line 5 .*does not use"):
        job_from(re.sub("jumps.*", "", text))
