"""Lines that may not mean what was typed are warned of, and ordinary ones are not."""

import re
from pathlib import Path

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad.batch.job import job_of
from tnlindblad.batch.source import JobText

NAMES = ["J", "g", "F", "phi", "k", "gamma", "kappa", "T", "U", "xi", "v", "Omega", "E1"]
TEMPLATE = """\
chain = {{ sites = "{sites}", length = 4 }}
initial.product = "01"
times.values = [0, 1]
run.solver = "evolve"
[parameters]
{parameters}
[model]
{entry}
"""
ENTRY = {
    "H": 'hamiltonian = [\n"{}",\n]',
    "jump": 'jumps = [\n"{}",\n]',
    "observable": '[observables]\no = "{}"',
}


def read(role, text, more=""):
    """The job, and the line of its entry. Parameters that the entry mentions are defined."""
    used = [name for name in NAMES if re.search(rf"(?<![A-Za-z]){name}\b", text)]
    parameters = "\n".join([*(f"{name} = 0.7" for name in used), more])
    sites = "fermion" if "n[" in text or "c[" in text else "spin"
    whole = TEMPLATE.format(sites=sites, parameters=parameters, entry=ENTRY[role].format(text))
    return job_of(JobText("j.toml", whole), ()), whole[: whole.rindex(text)].count("\n") + 1


def matrices(job):
    found = [job.model.hamiltonian, *job.model.jumps, *np.ravel(job.observables.get("o", []))]
    return [operator.at(0.3).to_dense() for operator in found]


ANYWHERE = [
    ("Sz[i]*Sz[i+1] + 0.7*Sx[i]", "missing on site 3", "Sz[i]*Sz[i+1] + 0.7*Sx[i]*Sz[i+1]**0"),
    ("-J*(Z[i-1]*Z[i] + g*X[i])", "missing on site 0", "-J*(Z[i-1]*Z[i] + g*X[i]*Z[i-1]**0)"),
    ("Z[i]*Z[i+1] + g*Z[i]*Z[i+2]", "sites (2, 3)", "Z[i]*Z[i+1]*Z[i+2]**0 + g*Z[i]*Z[i+2]"),
    ("Z[i]*Z[j]/(j-i) + X[i]", "is repeated", "Z[i]*Z[j]/(j-i) + X[i]*Z[j]**0"),
    ("bond(i,j)*(Z[i]*Z[j] + X[i])", "X[i] is read", "bond(i,j)*(Z[i]*Z[j] + X[i]*Z[j]**0)"),
    ("sum(Z[i]*Z[i+1] + X[i])", "missing on site 3", "sum(Z[i]*Z[i+1] + X[i]*Z[i+1]**0)"),
    ("n[i]*n[i+1] - g*(n[i] - 0.5)", "site 3", "n[i]*n[i+1] - g*(n[i]*n[i+1]**0 - 0.5)"),
    ("Sx[i] - i*Sy[i]", "write 1j", "Sx[i] - (i + 0)*Sy[i]"),
    ("g*(Sx[0] + Sy[0]*i)", "write 1j", "g*(Sx[0] + Sy[0]*(i + 0))"),
    ("j*Z[i]*Z[i+1]", "factor j", "(j + 0)*Z[i]*Z[i+1]"),
    ("sum(exp(i*k*i)*Z[i])", "write 1j", "sum(exp((i + 0)*k*(i + 0))*Z[i])"),
    ("J*Z[i] + J*2J*(Sp[i] - Sm[i])", "write 2*J", "J*Z[i] + J*2j*(Sp[i] - Sm[i])"),
    ("E1*Z[i] + 2E1*X[i]", "write 2*E1", "E1*Z[i] + 20.0*X[i]"),
    ("-t*(Sx[i]*Sx[i+1] + Sy[i]*Sy[i+1])", "as the time", "-time*(Sx[i]*Sx[i+1] + Sy[i]*Sy[i+1])"),
    ("(t + g*(-1)**i)*X[i]*X[i+1]", "as the time", "(time + g*(-1)**i)*X[i]*X[i+1]"),
    ("Sx[i]*Sx[i+1 % L]", "write (i + 1) % L", "Sx[i]*Sx[i + 1]"),
    ("-1**i*Z[i]", "always 1", "-Z[i]"),
    ("g**1/2*X[i]", "For a root", "(1/2)*(g)**1*X[i]"),
    ("Omega/2*pi*X[i]", "Omega/(2*pi)", "Omega*pi/2*X[i]"),
    ("(1 + 1//2)*X[i]", "read as 0", "(1 + 0)*X[i]"),
    ("Z[i]*Z[j]/(i-j)**3", "is negative", "Z[i]*Z[j]/(-(j - i))**3"),
]
PEIERLS = "exp({0}*phi)*Sp[i]*Sm[i+1] + dag(exp({0}*phi)*Sp[i]*Sm[i+1])"
DOUBTFUL = [
    *((role, *case) for role in ENTRY for case in ANYWHERE),
    ("H", "Z[i]*Z[i+1] + X[0]", "3 times in all", "Z[i]*Z[i+1] + X[0]*Z[i]**0*Z[i+1]**0"),
    ("H", PEIERLS.format("i"), "write 1j", PEIERLS.format("(i + 0)")),
    ("H", "-i*gamma/2*n[i]", "write 1j", "-(i + 0)*gamma/2*n[i]"),
    (
        "observable",
        "i*(Sp[i]*Sm[i+1] - Sm[i]*Sp[i+1])",
        "1j",
        "(i + 0)*(Sp[i]*Sm[i+1] - Sm[i]*Sp[i+1])",
    ),
    ("jump", "gamma*Sm[i]", "the rate gamma**2", "sqrt(gamma**2)*Sm[i]"),
    ("jump", "sqrt(g)*Sm[i] + sqrt(k)*Sp[i]", "one jump", "1*(sqrt(g)*Sm[i] + sqrt(k)*Sp[i])"),
]


@pytest.mark.parametrize(("role", "text", "words", "as_read"), DOUBTFUL)
def test_a_doubt_has_its_line_and_goes_with_the_spelling_that_it_offers(role, text, words, as_read):
    job, line = read(role, text)
    (doubt,) = job.doubts
    assert doubt.startswith(f"j.toml, line {line} (") and words in doubt
    settled, _ = read(role, as_read, 'time = "t"' * ("time" in as_read))
    assert settled.doubts == ()
    np.testing.assert_allclose(matrices(settled), matrices(job), atol=1e-13)


ORDINARY = {
    "H": [
        *("cos(2*t)*Sx[i]", "v*t*Sz[i]", "(1 - t/T)*X[i]", "t/T*X[i]*X[i+1]", "(t - T)*Z[i]"),
        *("0.2*(i - 1)*Sz[i]", "F*i*n[i]", "Sx[i] + F*i*Sz[i]", "(-1)**i*Z[i]", "exp(-i/xi)*X[i]"),
        *("cos(2*pi*g*i + phi)*Z[i]", PEIERLS.format("1j*i"), "Z[i]*Z[(i+1) % L] + X[i]"),
        *("Z[i]*Z[i+1] + g/2*(X[i] + X[i+1])", "(1 - Z[i-1])*X[i]*(1 - Z[i+1])", "pi/2*X[L//2]"),
        *("U*(n[i] - 0.5)*(n[i+1] - 0.5)", "-J*(cdag[i]*c[i+1] + cdag[i+1]*c[i])", "1e-3*X[i]"),
        *("Z[i]*Z[j]/abs(i-j)**3", "Z[i]*Z[j]/(i-j)**6", "Z[i]*Z[i+1] - 1", "Z[0]*Z[i] + X[i]"),
        *("X[i]*X[i+1] + i % 2*Z[i]*Z[i+1]", "bond(i, j)*(X[i]*X[j] + Z[j]*Z[i])"),
    ],
    "jump": [
        *("Sx[i] - 1j*Sy[i]", "sqrt(gamma)*Sm[i]", "Sm[i] - Sm[i+1]", "c[i] + cdag[i+1]"),
        *("(Sp[i] + Sp[i+1])*(Sm[i] - Sm[i+1])", "0.1*i*Sm[i]", "exp(-k*i)*Sm[i]", "sqrt(t)*Z[i]"),
        *("sum(exp(1j*k*i)*Sm[i])", "sqrt(g)*Sm[0] + sqrt(k)*Sm[1]", "bond(i, j)*(Sm[i] - Sm[j])"),
    ],
    "observable": ["sum(i*n[i])", "Z[i] - Z[i+1]", "Z[i] - Z[0]", "X[i]*sum(Z[j])", "2j*Sp[0]"],
}


@pytest.mark.parametrize(("role", "text"), [(r, x) for r, texts in ORDINARY.items() for x in texts])
def test_ordinary_lines_are_silent(role, text):
    assert read(role, text)[0].doubts == ()


@pytest.mark.parametrize(
    ("parameter", "text", "words"),
    [
        ("hbar = 2.0", "Z[i]", "move it to [model]"),
        ("length = 8", "Z[i]", "move it to [chain]"),
        ("spare = 1", "Z[i]", "no expression uses it"),
        ("realization = 1", "Z[i]", "no parameter is random"),
        ("hbar = 2.0", "hbar*Z[i]", "keeps hbar = 1"),
        ("h = [1, 2, 3, 4, 5]", "h[i]*Z[i]", "h[4] is never read"),
        ("h = [1, 2, 3, 4]", "h[i]*Z[i]*Z[i+1]", "close the ring"),
        ('h = "3J*1j"', "h*Z[i]", "write 3*J"),
        ("h = [1, 2]", "h[i % 2]*Z[i]", None),
        ("h = [1, 2, 3]", "h[i]*Z[i]*Z[i+1]", None),
        ("h = [1, 2, 3]", "h[1]*Z[i]", None),
        ("h = { normal = [0, 1] }", "h[i]*Z[i]*Z[i+1]", None),
        ("M = [[1, 0], [0, 2]]", "M[i]", None),
    ],
)
def test_parameters(parameter, text, words):
    doubts = read("H", text, parameter)[0].doubts
    assert [("line 6 (parameters." in x, words in x) for x in doubts] == [(True, True)] * bool(
        words
    )


def test_an_entry_is_not_taken_for_an_earlier_one_that_contains_it():
    job, line = read("jump", 'sqrt(gamma)*Sp[i]*2*gamma**0",\n"gamma*Sp[i]')
    assert [doubt.partition(" (")[0] for doubt in job.doubts] == [f"j.toml, line {line + 1}"]


@pytest.mark.parametrize(
    ("text", "parameter", "words"),
    [
        ("sigmax[i]", "", "did you mean 'X'"),
        ("sigma_z[i]", "", "did you mean 'Z'"),
        ("sigmam[i]", "", "did you mean 'Sm'"),
        ("cd[i]*c[i]", "", "did you mean 'cdag'"),
        ("I*Sy[i]", "", "the imaginary unit is 1j"),
        ("I[i]", "", "multiple of the identity"),
        ("J(X[0] + X[1])", "", "write J*(...)"),
        ("2J*Sp[i]*Sm[i+1]", "", "write 2*J"),
        ("i*(Sp[i] - Sm[i])", "", "write 1j"),
        ("Z[i]", "w = 2*pi", 'need quotes, as in w = "2*pi"'),
        ("Z[i]", "w = [2*pi, 1]", "need quotes"),
        ("Z[i]", "t = 1", "t is the time"),
    ],
)
def test_hints(text, parameter, words):
    with pytest.raises(tl.InputError, match=re.escape(words)):
        read("H", text, parameter)


def test_the_jobs_of_the_examples_and_the_manual_are_silent():
    root = Path(__file__).parents[2]
    texts = [path.read_text("utf-8") for path in root.glob("examples/*.toml")]
    for page in [root / "README.md", *root.glob("docs/*.md")]:
        texts += re.findall(r"^```toml\n(\[chain\].*?)^```", page.read_text("utf-8"), re.S | re.M)
    assert len(texts) >= 6
    assert [doubt for text in texts for doubt in job_of(JobText("j", text), ()).doubts] == []
