"""The LaTeX report compiles, and stays on the page, whatever the spec holds."""

import shutil
import subprocess

import pytest

import popdsl
from popdsl.model.expressions import symbol
from popdsl.report.latex.analysis import analysis_latex
from popdsl.report.latex.expressions import expression_latex, name_latex, text_latex

LONG = "a_very_long_name_for_the_strength_of_competition_" * 3
AWKWARD = f"""
model "50% of $5 #1 & {{x}} ~^_ <é> [狼] Łoś"
time continuous
param λ1 = 2, my_rate = 0.5, lambda = 0.02, E = 0.01, 率 = 0.3, {LONG} = 0.001, _ = 1
param x_1 = if E > 0 then min(E, _)^2 else abs(-E), x2_ = 2^(-E)/3
species 狼 = 5 {{ birth = λ1, death = my_rate + lambda*狼 + {LONG}*big_prey }}
species big_prey = 5 {{ birth = _, death = 率 + E*big_prey + x_1*狼 }}
"""


def test_names():
    assert name_latex("lambda1") == name_latex("λ1") == r"\lambda_{1}"
    assert name_latex("my_rate") == r"\textit{my\_rate}"
    assert name_latex("E") == "E"


def test_text_stays_text():
    assert text_latex(r"\end{x} 5% $") == r"\textbackslash{}end\{x\} 5\% \$"
    assert text_latex("é狼") == r"\'{e}{[U+72FC]}"


def test_fraction():
    formula = (symbol("lambda") - 1) / symbol("alpha")
    assert expression_latex(formula) == r"\frac{\lambda - 1}{\alpha}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("name", ["awkward", "refuge", "two_prey", "mice"])
def test_document_compiles_within_the_margins(name, tmp_path):
    model = popdsl.parse(AWKWARD) if name == "awkward" else popdsl.load(name)
    (tmp_path / "report.tex").write_text(analysis_latex(popdsl.analyze(model)), encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
    assert r"Overfull \hbox" not in run.stdout
