"""A certificate is for the method that its user wrote: its constants, its iterate, its names."""

from math import sqrt

import numpy as np
import pytest
from pytest import approx
from written import table

import sweep
from support import command
from sweep import Function, algorithm, disturbance, f, grad, require, square

STEP = "x = x - h*grad(f, x)"
HALF, TEN = {"f": {"m": 0.05, "L": 0.5}}, {"f": {"m": 1, "L": 10}}
AVERAGED = table("w x", "w = w - h*grad(f, w)", "x = (1 - a)*x + a*w")


def rates(method, functions=None, **point):
    result = sweep.rate({"algorithm": method, "functions": functions}, **point)
    return [each.rho or each.status for each in result.results]


def swept(client, method, functions=None, analysis="interpolation", **axes):
    config = {"algorithm": method, "analysis": analysis, "axes": axes}
    run = sweep.run(config | ({"functions": functions} if functions else {}), client=client)
    assert not sweep.verify(run.store).failures
    return sweep.open(run.store)


@pytest.mark.parametrize("label", [{}, {"kappa": 10}])
@pytest.mark.parametrize("step", ["{}/L", "{}/(kappa*m)", "{}*1.1/(m + L)"])
def test_a_step_reads_the_constants_of_its_class(step, label):
    stable, unstable = (table("x", f"x = x - {step.format(h)}*grad(f, x)") for h in (1.5, 3))
    assert rates(stable, HALF, **label) == approx([0.85, 0.85], abs=1e-6)
    assert rates(unstable, HALF, **label) == ["diverges", "diverges"]


def test_so_do_tunings_formulas_constraints_and_python():
    own = Function("f", m=1, L=10)

    @algorithm(states=("x",))
    def mine(x, *, m, L):
        return x - 2 / (m + L) * grad(own, x)

    best = approx([9 / 11] * 2, abs=1e-6)
    assert rates("gradient", TEN, tuning="optimal") == best
    assert rates("gradient", TEN, h="2/(m + L)") == best
    assert rates(mine) == best
    steep = table("x", STEP, constraints=["inner(grad(f, x), x) >= L/2*square(x)"])
    assert rates(steep, TEN, h=0.1)[0] < 0.75  # with L = 1 it would say nothing, and give 0.9


@pytest.mark.slow
def test_so_do_a_sweep_and_a_design(client):
    functions = {"f": {"m": 1, "L": "top"}}
    data = swept(client, "gradient", functions, top=[3, 9], h="2/(m + L)")
    assert data.rho.values == approx([0.5, 0.8], abs=1e-6)
    scaled = {"algorithm": table("x", "x = x - h/L*grad(f, x)"), "functions": TEN}
    assert sweep.design(scaled, h=(0, 2)).parameters["h"] == approx(20 / 11, abs=1e-3)


@pytest.mark.parametrize(
    ("functions", "point", "message"),
    [
        (TEN | {"g": {"m": 1, "L": 3}}, {}, "L could be that of more than one.*Write the value"),
        (TEN | {"g": {"m": 1, "L": 10}}, {"kappa": 5}, "contradicts.*kappa is 10.*Leave kappa out"),
        ({"f": {"L": "2*L"}, "g": {"L": "2*L"}}, {"kappa": 5}, "L could be the sweep's own"),
    ],
)
def test_an_ambiguous_constant_is_refused_with_the_remedy(functions, point, message):
    with pytest.raises(sweep.InputError, match=message):
        rates(table("x", "x = x - (grad(f, x) + grad(g, x))/(2*L)"), functions, **point)


def test_a_rate_covers_an_iterate_that_no_oracle_sees():
    assert rates(AVERAGED, kappa=10, h=1, a=3) == ["diverges", "diverges"]
    assert rates(AVERAGED, kappa=10, h=1, a=0.01) == approx([0.99, 0.99], abs=1e-6)
    assert rates(AVERAGED, kappa=10, h=1, a=0.5) == approx([0.9, 0.9], abs=1e-6)


@pytest.mark.parametrize("analysis", ["fazlyab", "interpolation"])
def test_simulate_follows_that_iterate(analysis):
    point = {"kappa": 10, "h": 1, "analysis": analysis, "steps": 400}
    runs = sweep.simulate(AVERAGED, a=0.01, **point).runs
    assert (runs.error[:, -1] / runs.error[:, -2]).values == approx(0.99, abs=1e-4)
    assert (runs.error <= runs.bound).all()
    assert (sweep.simulate(AVERAGED, a=3, **point).runs.error[:, 100] > 1e25).all()


def test_any_other_state_that_is_left_out_is_named(caplog):
    method = table("x mean", STEP, "mean = (1 - a)*mean + a*x")
    assert rates(method, kappa=10, h=1, a=0.01, analysis="interpolation") == approx([0.9], abs=1e-6)
    assert "nothing of the state mean, which no oracle sees" in caplog.text
    caplog.clear()
    assert rates(method | {"iterate": "mean"}, kappa=10, h=1, a=0.01) == approx(
        [0.99] * 2, abs=1e-6
    )
    assert not caplog.text


INEXACT = "g = grad(f, x)", "e = disturbance()", "g = g + e", "x = x - h*g"
BOUND = "square(e) <= eps^2*square(g)"
POINT = {"kappa": 10, "h": 1, "eps": 0.3}


@pytest.mark.slow
def test_a_listed_constraint_reads_the_last_value_of_a_name_and_says_so(tmp_path):
    # On the flattest quadratic, e = −eps·(g + e) leaves g/(1 + eps).
    assert rates(table("x", *INEXACT, constraints=[BOUND]), **POINT) == approx(
        [1 - 0.1 / 1.3], abs=1e-6
    )
    text = f'[algorithm]\nstates = ["x"]\nsteps = {list(INEXACT)}\nconstraints = ["{BOUND}"]'
    (tmp_path / "inexact.toml").write_text(text)
    run = command("rate", "inexact.toml", "kappa=10", "h=1", "eps=0.3")
    assert 'reads g as it is last set, by "g = g + e"' in run.stderr


def test_a_constraint_among_the_steps_or_in_python_reads_the_value_on_its_line(caplog):
    @algorithm(states=("x",))
    def inexact(x, *, h, eps):
        g, e = grad(f, x), disturbance()
        require(square(e) <= eps**2 * square(g))
        g = g + e
        return x - h * g

    for method in inexact, table("x", *INEXACT[:2], BOUND, *INEXACT[2:]):
        assert rates(method, **POINT) == approx([1 - 0.1 * 0.7], abs=1e-6)
    assert not caplog.text


@algorithm(states=("x",))
def late(x, *, h):
    x = x - h * grad(f, x)
    require(square(x) >= 0)
    return x


@algorithm(states=("x", "previous"))
def swapped(previous, x, *, h):
    return x, x - h * grad(f, x) + (x - previous) / 10


@algorithm(states=("x",))
def with_default(x, *, h, L=20):
    return x - h / L * grad(f, x)


SUM = ["e = disturbance()", "x = prox(g, h, x - h*(grad(f, x) + e))"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "functions", "note"),
    [
        (table("x", "x = x - h*M*grad(f, x)"), None, "M is taken as m"),
        ("gradient", {"f": {"M": 0.1}}, "M is taken as m"),
        (table("x", "a = h", "A = 2*a", "x = x - a/2*grad(f, x)"), None, "a and A are one name"),
        (
            table("x", STEP, "g = grad(f, x)", constraints=["inner(g, x) >= 0"]),
            None,
            "from the start",
        ),
        (late, None, "reads x as it is on that line"),
        (swapped, None, "the argument previous of swapped gets the state x"),
        (with_default, None, "its default 20 in with_default is ignored"),
        (
            table("x", *SUM, constraints=["square(e) <= square(grad(f, x))/100"]),
            {"g": "convex"},
            "reads grad(f, y) as ∇f(y) − ∇f(x*)",
        ),
    ],
)
def test_a_doubtful_reading_is_noted_at_a_point_and_in_a_sweep(
    method, functions, note, caplog, client
):
    rates(method, functions, kappa=10, h=1, history=0)
    assert note in caplog.text
    caplog.clear()
    config = {"algorithm": method, "analysis": "interpolation", "history": 0}
    config |= {"functions": functions or {}, "axes": {"kappa": 10, "h": 1}}
    sweep.run(config, client=client)
    assert note in caplog.text


def test_a_constraint_that_means_the_same_either_way_needs_no_note(caplog):
    bound = "square(e) <= square(grad(f, x) - grad(f, x - e))/100"
    rates(table("x", *SUM, constraints=[bound]), {"g": "convex"}, kappa=10, h=1, history=0)
    assert not caplog.text


def test_python_that_keeps_something_outside_its_states_is_refused():
    gradients, counts = [], iter(range(1, 100))

    @algorithm(states=("x",))
    def optimistic(x, *, h):
        gradients.append(grad(f, x))
        return x - h * (2 * gradients[-1] - gradients[-2:][0])

    @algorithm(states=("x",))
    def diminishing(x, *, h):
        return x - h / next(counts) * grad(f, x)

    for method in optimistic, diminishing:
        with pytest.raises(sweep.InputError, match="depends on more than its arguments"):
            sweep.rate(method, kappa=10, h=1)


@pytest.mark.parametrize("name", ["k", "n", "N", "noise", "block", "bound", "project", "w1", "x0"])
def test_a_word_is_special_only_where_it_is_called(name):
    as_parameter = table("x", f"x = x - {name}*grad(f, x)")
    as_temporary = table("x", f"{name} = grad(f, x)", f"x = x - 1.5*{name}")
    as_state = table(name, f"{name} = {name} - 1.5*grad(f, {name})")
    for method, point in (as_parameter, {name: 1.5}), (as_temporary, {}), (as_state, {}):
        assert rates(method, kappa=10, history=0, **point) == approx([0.85] * 2, abs=1e-6)


def test_such_words_name_axes_and_functions_too(client):
    method = table("x", "x = x - k*n*block*bound*noise(x)")
    functions = {"noise": {"class": ["strongly_monotone", "cocoercive"], "m": 0.5, "beta": 1}}
    data = swept(client, method, functions, k=[1, 2], n=0.5, block=[1], bound=[1])
    assert data.rho.values.ravel() == approx([0.790569, sqrt(0.5)], abs=2e-6)


NESTEROV = "y = x + (sqrt(kappa) - 1)/(sqrt(kappa) + 1)*(x - p)", "p, x = x, y - h/L*grad(f, y)"


@algorithm(states=("p", "x"))
def nesterov(p, x, *, h, kappa, L):
    y = x + (np.sqrt(kappa) - 1) / (kappa**0.5 + 1) * (x - p)
    return x, y - h / L * grad(f, y)


@pytest.mark.slow
@pytest.mark.parametrize("method", [table("p x", *NESTEROV), nesterov], ids=["text", "python"])
def test_a_step_may_take_a_root_of_parameters(method, client):
    known = {2: 0.4142136, 10: 0.8225824}  # see test_methods.py
    for functions, point in (None, {"kappa": 10}), (None, {"m": 3, "L": 30}), (TEN, {}):
        assert rates(method, functions, h=1, **point)[0] == approx(known[10], abs=2e-6)
    data = swept(client, method, analysis="fazlyab", kappa=list(known), h=1)
    assert data.rho.values == approx(list(known.values()), abs=2e-6)
    assert data.sqrt_kappa.values == approx(np.sqrt(list(known)))
    runs = sweep.simulate(method, kappa=10, h=1, steps=20).runs
    assert (runs.error <= runs.bound).all()
    assert sweep.design(method, kappa=10, h=(0.5, 1.5)).rho <= known[10]


@pytest.mark.parametrize(
    "step", ["exp(log(a))", "min(a, 2)", "abs(-a)", "a*(sin(pi/2) + cos(pi/2))", "(a^3)^(1/3)"]
)
def test_a_step_may_take_any_function_of_formulas(step):
    method = table("x", f"x = x - {step}*grad(f, x)")
    assert rates(method, kappa=10, a=1.5, analysis="fazlyab") == approx([0.85], abs=1e-6)


TWO = {"f": {}, "g": {}}
AGENTS = "x, y = w*x + (1 - w)*y - h*grad(f, x), w*y + (1 - w)*x - h*grad(g, y)"


@pytest.mark.parametrize(
    ("method", "functions", "cause"),
    [
        (table("x", "x = w*x - h*grad(f, x)"), None, r"move x by .*w.* x\*\. See that the weights"),
        (
            table("x", "x = x - h*grad(f, x) - h*grad(f, w*x)"),
            None,
            r"call f at x\* \+ r.*points in that call",
        ),
        (table("x y", AGENTS), TWO, r"move x by −h ∇f\(x\*\)\. There the functions' gradients"),
        (table("x", "x = x - h*grad(f, x) - w*grad(g, x)"), TWO, r"∇f\(x\*\).*the same weight"),
        (table("x", "x = x + h*w*(grad(f, x) - grad(f, x))"), None, "never updated"),
        (table("x", "x = x - h*grad(f, x) + w*noise()"), None, "noise does not vanish"),
    ],
)
def test_a_method_that_does_not_rest_is_told_the_real_cause(method, functions, cause):
    with pytest.raises(sweep.InputError, match=cause) as refusal:
        rates(method, functions, kappa=10, h=0.3, w=0.7)
    assert ("sum to exactly 1" in str(refusal.value)) == ("weights" in cause or "points" in cause)


@pytest.mark.parametrize("name", ["smooth_nonconvex", "nonconvex", "quasi_convex", "strongly"])
def test_an_unknown_class_gets_no_suggestion_that_assumes_more(name):
    with pytest.raises(sweep.InputError, match="unknown class") as refusal:
        rates("gradient", {"f": name}, h=1)
    assert "Did you mean" not in str(refusal.value)
