"""The command line's advice on a field is an option that it has, and that works."""

import re

import meshio
import pytest

from skfem_dgms.cli import main
from skfem_dgms.cli.remedies import in_options


@pytest.mark.parametrize(
    ("text", "advice", "coefficients"),
    [
        ("-1 0\n1 -2\n", r"--log 10", [0.01, 0.1, 1, 10]),
        ("1 2\n3 -1.2345678\n", r"--missing \S+", [1, 2, 3]),
        ("1,500\t2\n3\t4\n", r"--decimal ,", [1.5, 2, 3, 4]),
        ("i,j,kx,ky\n1,1,1,0\n2,1,1,1\n1,2,1,1\n2,2,0,0\n", r"--floor \S+", [1e-3, *[1] * 5]),
    ],
)
def test_following_the_advice(tmp_path, monkeypatch, capsys, text, advice, coefficients):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k.txt").write_text(text)
    arguments = ["k.txt", "--dirichlet", "left=1", "right=0"]
    assert main(arguments) == 2
    option = re.search(advice, capsys.readouterr().err)[0]
    assert main(arguments + option.split()) == 0
    written = meshio.read("flow.vtu").cell_data["coefficient"][0]
    assert sorted(written[written > 0]) == pytest.approx(coefficients)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("or pass ignore=['MULTZ', 'NNC']", "or pass --ignore MULTZ NNC"),
        ("give shape as (nx, ny[, nz])", "give --shape nx ny [nz]"),
        ("use field.with_extent((1e+05, 20))", "use --extent 1e+05 20"),
    ],
)
def test_arguments_become_options(message, options):
    assert in_options(message) == options
