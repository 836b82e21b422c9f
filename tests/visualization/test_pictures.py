import dataclasses
import io
import itertools

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.path import Path
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_density_matrix

import qiskit_magic as qm
from qiskit_magic import visualization as draw
from tests.execution.doubles import manila
from tests.oracles import pauli_values, whole_scale

ROOT = np.sqrt(2)
T = np.array([1, np.exp(0.25j * np.pi)]) / ROOT
FIG_1B = [{"XX": 1, "YY": -1, "ZZ": -1}, {"XY": 1, "YX": 1}, {"ZI": 1, "IZ": 1}]
BROKEN_MATH = r"$\frac{$"

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def estimates():
    def counts(ones):
        return {b: {"0": 1000 - n, "1": n} for b, n in {"X": ones, "Y": ones, "Z": 500}.items()}

    return [qm.analyze_measurements(counts(ones), resamples=200) for ones in (150, 200, 400)]


def rendered(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def labelled(artists, start):
    return next(artist for artist in artists if artist.get_label().startswith(start))


def texts(figure):
    return " | ".join(text.get_text() for text in figure.findobj(pyplot.Text))


def ghz_t(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def test_curves_are_the_studys_columns_in_rising_order():
    study = qm.sweep_noise(T, [0.5, 0, 0.1], quantities=["monotone", "witness", "stabilizer_norm"])
    lines = draw.plot_study(study).axes[0].lines
    expected = np.array([[0, ROOT], [0.1, 0.9 * ROOT], [0.5, 1]])
    assert labelled(lines, "$M$").get_xydata() == pytest.approx(expected, abs=1e-6)
    assert labelled(lines, "$W + 1$").get_xydata() == pytest.approx(expected, abs=1e-6)
    assert labelled(lines, "max(1, stabilizer").get_ydata() == pytest.approx(
        (1 + expected[:, 1]) / 2
    )
    alone = draw.plot_study(study, "witness").axes[0]
    assert alone.lines[0].get_ydata() == pytest.approx(expected[:, 1] - 1, abs=1e-6)
    assert alone.get_ylabel() == "$W$"


def test_bands_are_the_intervals(estimates):
    ax = draw.plot_study(qm.Study.from_results([0, 1, 2], estimates), "monotone").axes[0]
    corners = set(map(tuple, ax.collections[0].get_paths()[0].vertices))
    assert corners == {(x, end) for x, e in enumerate(estimates) for end in e.monotone.interval}
    assert "95% intervals" in texts(ax.figure)


def test_an_open_interval_runs_off_the_top(estimates):
    monotone = dataclasses.replace(estimates[0].monotone, interval=(1.2, np.inf))
    unbounded = dataclasses.replace(estimates[0], monotone=monotone)
    ax = draw.plot_study(qm.Study.from_results([0, 1], [unbounded, estimates[1]])).axes[0]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == ax.get_ylim()[1]
    assert "inf" in texts(rendered(draw.plot_summary(unbounded)))


def test_users_text_is_not_read_as_mathtext():
    study = qm.sweep_parameter(lambda _: T, [BROKEN_MATH, "b\x1b"], name=BROKEN_MATH)
    shown = texts(rendered(draw.plot_study(study, title=BROKEN_MATH)))
    assert shown.replace(r"\$", "$").count(BROKEN_MATH) >= 3
    assert "\x1b" not in shown


def test_the_map_puts_qubits_on_the_diagonal_and_leaves_out_what_was_not_computed():
    circuit = QuantumCircuit(6)
    circuit.h(5)
    circuit.t(5)
    study = qm.magic_map(circuit, qubits=[5, 0, 3], pairs=[(5, 0), (0, 3)])
    ax = rendered(draw.plot_magic_map(study)).axes[0]
    singles, pairs = (image.get_array().filled(0) for image in ax.images)
    assert singles == pytest.approx(np.diag([1, 1, ROOT]))
    assert pairs == pytest.approx(np.array([[0, 1, 2 * ROOT - 1], [1, 0, 0], [2 * ROOT - 1, 0, 0]]))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0", "3", "5"]
    assert len(draw.plot_magic_map(qm.magic_map(T), "witness").axes[0].images) == 1


def test_the_octahedron_shows_bloch_vectors(estimates):
    def place(state, label, **options):
        line = labelled(draw.plot_octahedron(state, **options).axes[0].lines, label)
        return np.transpose(line.get_data_3d())

    for state in (T, T.tolist(), np.outer(T, T.conj()).tolist(), qm.magic_witness(T)):
        assert place(state, "state, $M$ = 1.414") == pytest.approx(np.array([[1, 1, 0]]) / ROOT)
    assert place(estimates[0], "raw averages") == pytest.approx(np.array([[0.7, 0.7, 0]]))
    assert place([T, [0, 1]], "states within") == pytest.approx(np.array([[0, 0, -1]]))
    corners = place(None, "⟨2 X + 2 Y⟩ = 2", hyperplane={"X": 2, "Y": 2}, scale=1.2)
    assert corners @ [1, 1, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    "state",
    [T, np.kron(T, T), random_density_matrix(8, rank=2, seed=0), [1, 0, 0, 0], np.eye(4) / 4],
)
def test_in_the_slice_the_state_stands_at_its_scale(state):
    scale = whole_scale(pauli_values(state))
    ax = draw.plot_slice(state).axes[0]
    (place,) = labelled(ax.lines, "state").get_xydata()
    polygon, everything = (labelled(ax.patches, name).get_xy() for name in ("stabilizer", "all"))
    assert place[0] == pytest.approx(scale, abs=1e-5)
    assert polygon[:, 0].max() == pytest.approx(1, abs=3e-3)
    assert Path(everything).contains_points(0.99 * np.vstack([polygon, place])).all()
    if scale:
        assert Path(polygon).contains_point(0.99 * place / scale)
        assert not Path(polygon).contains_point(1.01 * place / scale)
    if np.ndim(state) == 1:
        assert not Path(everything).contains_point(1.01 * place)


def test_a_slice_across_any_hyperplane_and_of_raw_averages(estimates):
    ax = draw.plot_slice(T, {"X": 2, "I": 5}).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("⟨X⟩", "⟨Y⟩")
    assert np.abs(labelled(ax.patches, "stabilizer").get_xy()).sum(axis=1) == pytest.approx(1, 1e-4)
    assert np.hypot(*labelled(ax.patches, "all").get_xy().T) == pytest.approx(1)
    (place,) = labelled(draw.plot_slice(estimates[0], "X").axes[0].lines, "raw").get_xydata()
    assert place == pytest.approx([0.7, 0.7])


def test_the_projection_places_states_by_their_expectation_values():
    ax = rendered(draw.plot_projection(FIG_1B, [ghz_t(2), [0, 0, 0, 1]])).axes[0]
    expected = np.array([[ROOT - 1, ROOT, 0], [-1, 0, -2]])
    assert np.transpose(ax.lines[0].get_data_3d()) == pytest.approx(expected)
    assert ax.get_xlabel() == "⟨XX − YY − ZZ⟩"


def test_bars_are_the_largest_terms():
    ax = draw.plot_hyperplane({"XI": 0.5, "ZZ": -2, "IY": 1}, 2).axes[0]
    assert [bar.get_width() for bar in ax.patches] == [-2, 1]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["ZZ", "IY"]
    assert ax.get_ylabel() == "largest 2 of 3 terms"
    assert "Z0 X19" in texts(draw.plot_hyperplane("X" + "I" * 18 + "Z"))
    assert "YX^19" in texts(draw.plot_hyperplane("Y" + "X" * 19))
    huge = draw.plot_hyperplane({"X": 10**400, "Y": -5 * 10**399}).axes[0]
    assert [bar.get_width() for bar in huge.patches] == [1, -0.5]
    assert "no terms" in texts(draw.plot_hyperplane({"X": 0}))


def test_the_histogram_holds_every_resample_and_the_bar_is_the_interval(estimates):
    for estimate in (estimates[0].witness, estimates[2].monotone):
        ax = draw.plot_bootstrap(estimate).axes[0]
        bars, interval = ax.containers
        assert sum(bar.get_height() for bar in bars) == 200
        assert interval[2][0].get_segments()[0][:, 0] == pytest.approx(estimate.interval)


@pytest.mark.parametrize(
    ("state", "options", "words"),
    [
        (T, {}, "M = 1.414214, W = 0.414214"),
        (np.eye(4) / 4, {}, "no magic"),
        ({"XX": 0.9, "XY": 0.9}, {}, "values are lower bounds"),
        (ghz_t(40), {}, "too large"),
        (random_density_matrix(32, seed=1), {"time_limit": 0}, "undecided"),
    ],
)
def test_a_summary_of_any_exact_result(state, options, words):
    found = {"m": qm.magic_monotone(state, **options), "w": qm.magic_witness(state, **options)}
    assert words in texts(rendered(draw.plot_summary(found, title=BROKEN_MATH)))


def test_a_summary_of_measurements(estimates):
    assert "magic not shown" in texts(rendered(draw.plot_summary(estimates[2])))
    partial = qm.analyze_measurements({"XX": (0.7, 0.01), "XY": (0.7, 0.01)}, resamples=200)
    assert "lower bound" in texts(rendered(draw.plot_summary(partial)))


def test_each_picture_draws_on_the_axes_given_and_returns_their_figure(estimates):
    settings = dict(pyplot.rcParams)
    for function, subject, projection in [
        (draw.plot_study, qm.magic_by_layer(ghz_t(2)), None),
        (draw.plot_magic_map, qm.magic_map(ghz_t(2)), None),
        (draw.plot_octahedron, T, "3d"),
        (draw.plot_projection, FIG_1B, "3d"),
        (draw.plot_slice, T, None),
        (draw.plot_hyperplane, estimates[0], None),
        (draw.plot_bootstrap, estimates[0], None),
    ]:
        figure = pyplot.figure()
        ax = figure.subfigures(1, 2)[1].add_subplot(projection=projection)
        assert function(subject, ax=ax, title="mine") is figure
        assert (ax.has_data(), ax.get_title()) == (True, "mine")
        with pytest.raises(qm.InputError, match="projection"):
            function(subject, ax=figure.add_subplot(projection=None if projection else "3d"))
        assert pyplot.get_fignums() == [figure.number]
        pyplot.close(figure)
    assert dict(pyplot.rcParams) == settings


def test_bad_subjects_are_refused_and_leave_no_figure():
    sweep = qm.sweep_noise(T, [0])
    for function, arguments, cause in [
        (draw.plot_study, [qm.magic_map(T)], "plot_magic_map"),
        (draw.plot_study, [sweep, "robustness"], "has monotone, witness"),
        (draw.plot_study, [sweep.to_dataframe()], "expected a Study"),
        (draw.plot_magic_map, [sweep], "plot_study"),
        (draw.plot_octahedron, [ghz_t(2)], "at most 1 qubit"),
        (draw.plot_octahedron, [{"X": 0.5}], "unknown"),
        (draw.plot_slice, [ghz_t(6)], "at most 5"),
        (draw.plot_slice, [T, "XX"], "2 qubit"),
        (draw.plot_projection, [["X", "Y"]], "three"),
        (draw.plot_projection, [["X", "Y", {"X": 1, "Y": 1}]], "independent"),
        (draw.plot_projection, [FIG_1B, T], "one number of qubits"),
        (draw.plot_hyperplane, ["X", 0], "max_terms"),
        (draw.plot_bootstrap, [qm.magic_monotone(T)], "analyze_measurements"),
        (draw.plot_summary, [sweep], "MagicEstimate"),
    ]:
        with pytest.raises(qm.InputError, match=cause):
            function(*arguments)
    assert not pyplot.get_fignums()


def test_studies_overlay_with_their_own_colours_and_entries():
    white, dephased = (qm.sweep_noise(T, [0, 0.1], noise) for noise in ("white", "dephasing"))
    ax = draw.plot_study(white, "monotone", label=BROKEN_MATH).axes[0]
    draw.plot_study(dephased, ax=ax, label="b", lw=4, marker="x")
    draw.plot_study(dephased, "monotone", ax=ax)
    draw.plot_study(white, "monotone", ax=ax, c="black")
    entries = [text.get_text() for text in rendered(ax.figure).axes[0].get_legend().get_texts()]
    assert entries == [r"\$\frac{\$", "b: $M$", "b: $W + 1$", "$M$", "$M$ (2)"]
    curves = ax.get_legend_handles_labels()[0]
    assert len({line.get_color() for line in curves}) == 5
    assert (curves[1].get_linewidth(), curves[1].get_marker()) == (4, "x")
    assert (curves[4].get_color(), ax.get_xlabel()) == ("black", "noise strength")
    with pytest.raises(qm.InputError, match="'colour' is no option"):
        draw.plot_study(white, colour="red")


def test_overlaid_labels_share_their_ticks(estimates):
    ax = draw.plot_study(qm.Study.from_results(["a", "b"], estimates[:2]), "monotone").axes[0]
    draw.plot_study(qm.Study.from_results(["c", "a"], estimates[1:]), "monotone", ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["a", "b", "c"]
    assert dict(labelled(ax.lines, "$M$ (2)").get_xydata())[2] == estimates[1].monotone.value


def test_states_and_estimates_overlay(estimates):
    for function, first, second in [
        (draw.plot_octahedron, [T], [[1, 0]]),
        (draw.plot_projection, [FIG_1B, ghz_t(2)], [FIG_1B, np.kron(T, T)]),
        (draw.plot_bootstrap, estimates[:1], estimates[1:2]),
    ]:
        ax = function(*first, label="one").axes[0]
        function(*second, ax=ax, label="two", alpha=0.5)
        entries = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
        one, two = entries["one"], entries["two"]
        colour = "get_color" if hasattr(one, "get_color") else "get_facecolor"
        assert getattr(one, colour)()[:3] != getattr(two, colour)()[:3]
        assert (two.get_alpha(), len(entries)) == (0.5, len(ax.get_legend().get_texts()))


def test_a_grid_is_a_heat_map():
    def state(x, y, z):
        return {"X": x, "Y": y, "Z": z}

    grid = {"x": [0.7, 0.5, 0.6], "z": [0], "y": [0.55, 0.65]}
    study = qm.sweep_parameter(state, grid)
    ax, bar = rendered(draw.plot_study(study, "witness", cmap="magma", vmax=2)).axes
    (mesh,) = ax.collections
    assert mesh.get_array().filled() == pytest.approx(
        np.add.outer([0.55, 0.65], [-0.5, -0.4, -0.3])
    )
    assert (ax.get_xlabel(), ax.get_ylabel(), bar.get_ylabel()) == ("$x$", "$y$", "$W$")
    assert (mesh.get_cmap().name, mesh.get_clim()) == ("magma", (0, 2))
    scattered = qm.sweep_parameter(state, [(0.6, 0.5, 0), (0.7, 0.6, 0), (0.5, 0.7, 0)])
    dots = draw.plot_study(scattered).axes[0].collections[-1]
    assert dots.get_array().filled() == pytest.approx([1.1, 1.3, 1.2])
    with pytest.raises(qm.InputError, match="varies 3"):
        draw.plot_study(qm.sweep_parameter(state, [(0.1, 0.1, 0.1), (0.2, 0.2, 0.2)]))


def test_a_bound_is_not_drawn_as_a_value():
    state = random_density_matrix(16, seed=1)
    study = qm.sweep_noise(state, [0, 0.1], "dephasing", quantities="monotone", time_limit=0)
    ax = draw.plot_study(study).axes[0]
    assert np.isnan(labelled(ax.lines, "$M$").get_ydata()).all()
    corners = set(ax.collections[0].get_paths()[0].vertices[:, 1])
    assert corners == {*study["monotone_lower"], *study["monotone_upper"]}
    bounds = draw.plot_summary(qm.magic_monotone(random_density_matrix(32, seed=1), time_limit=0))
    assert "o" not in {line.get_marker() for line in bounds.axes[0].lines}
    assert draw.plot_study(qm.sweep_noise(ghz_t(30), [0, 1])).axes[0].get_yscale() == "log"


def overlapping_ticks(figure):
    figure.canvas.draw()
    ax = figure.axes[0]
    low, high = ax.get_xlim()
    ticks = [t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
    boxes = [tick.get_window_extent() for tick in ticks]
    assert len(boxes) > 1
    return sum(left.x1 > right.x0 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([2e-4, 5e-4, 1e-3, 2e-3], "linear"),
        ([-0.00125, 0.00125], "linear"),
        ([0.10001, 0.10002, 0.10003], "linear"),
        ([11000, 12500, 14000], "linear"),
        (np.linspace(0.001, 1, 5), "linear"),
        (np.logspace(-12, -1, 5), "log"),
        ([0, 1e-4, 1e-3, 1e-2], "symlog"),
        ([f"device {number}" for number in range(40)], "linear"),
    ],
)
def test_the_axis_suits_the_values_and_its_ticks_keep_apart(values, scale):
    figure = draw.plot_study(qm.sweep_parameter(lambda _: T, values), figsize=(4, 3))
    assert (figure.axes[0].get_xscale(), overlapping_ticks(figure)) == (scale, 0)


def test_other_quantities_have_axes_of_their_own():
    def purity(state):
        return state.purity()

    names = ["entropy", "monotone", "infidelity", purity]
    study = qm.sweep_noise(T, [1e-4, 1e-3, 1e-2, 0.1], "dephasing", quantities=names)
    figure = draw.plot_study(study)
    main, entropy, error, own = rendered(draw.plot_study(study, ax=figure.axes[0])).axes
    assert (main.get_ylabel(), own.get_ylabel(), error.get_yscale()) == ("$M$", "purity", "log")
    assert entropy.lines[0].get_ydata() == pytest.approx(study["entropy"])
    assert (list(main.lines[1].get_ydata()), list(entropy.lines[1].get_ydata())) == ([1, 1], [0, 0])
    assert len({line.get_color() for line in main.get_legend().get_lines()}) == 8


def test_intervals_are_error_bars(estimates):
    ax = draw.plot_study(qm.Study.from_results([0, 1, 2], estimates, "theta"), "monotone").axes[0]
    ends = np.array(ax.containers[0][2][0].get_segments())[:, :, 1]
    assert ends == pytest.approx(np.array([each.monotone.interval for each in estimates]))
    assert ax.get_xlabel() == r"$\theta$"


def test_a_heat_map_over_decades_has_even_cells():
    grid = {"p": [1e-3, 1e-2, 1e-1], "z": [0, 0.1]}
    ax = draw.plot_study(qm.sweep_parameter(lambda p, z: {"X": 0.9 - p, "Z": z}, grid)).axes[0]
    edges = ax.collections[0].get_coordinates()[0, :, 0].filled()
    assert (ax.get_xscale(), np.log10(edges)) == ("log", pytest.approx([-3.5, -2.5, -1.5, -0.5]))


def test_a_budget_is_drawn_as_ranked_bars_and_on_the_coupling_map():
    budget = qm.noise_budget(ghz_t(3), backend=manila(), by="qubits")
    ax = rendered(draw.plot_study(budget)).axes[0]
    assert [bar.get_width() for bar in ax.patches] == list(budget["loss"])
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(budget["source"])
    ax = rendered(draw.plot_magic_map(qm.noise_budget(ghz_t(3), backend=manila()))).axes[0]
    shown = [x for each in ax.collections if each.get_array() is not None for x in each.get_array()]
    assert sorted(x for x in shown if x) == pytest.approx(sorted(budget["loss"]), abs=1e-6)
    assert len(ax.texts) > 3  # The idle neighbours are there too.
