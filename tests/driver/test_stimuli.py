"""Short stimuli in a model file are never stepped over. Each adds a known amount to a species."""
import numpy as np

from driver import drive
from driver.drive import write

# In a run of length 500; e is a millionth of it
PULSES = [("t > 10 && t < 11", 1),
          ("(t > 20)*(x < 2)*(t <= 20 + e)/e", 1),
          ("(abs(t - 30) < 1e-7)/2e-7", 1),
          ("(mod(t, 100) < e)/e", 5),
          ("(heaviside(t - 40) - heaviside(t - 40 - e))/e", 1),
          ("max(0, 1 - abs(t - 50)/e)/e", 1),
          ("exp(-((t - 60)/e)^2)/e", np.sqrt(np.pi)),
          ("t/500 + sech((t - 70)/e)^2/e", 252),
          ("(x < 2)/(1 + exp((80 - t)/e))/(1 + exp((t - 80 - 40*e)/e))/e", 40)]


def write_pulses(tmp, pulses):
    write(tmp, "e = 5e-4\ntime.end = 500\ndomain.dim = 1\n" +
          "".join(f"u{k}' = {p}\n" for k, (p, _) in enumerate(pulses)))
    return np.tile([amount for _, amount in pulses], 3)


def test_pulses_of_each_spelling(tmp):
    expected = write_pulses(tmp, PULSES)
    for args, ranks in ("", 1), ("", 2), ("-ts_type rk", 1), ("-ts_type arkimex -ts_arkimex_type 5", 1):
        drive.assert_close(drive.solve(tmp, f"-model m -grid 3 {args}", ranks) / expected, np.ones(len(expected)), 1e-5)
    assert "warning" not in drive.run(tmp, "-model m -grid 3 -ts_max_steps 1")


def test_fixed_steps_end_at_switches_and_keep_their_length(tmp):
    expected = write_pulses(tmp, PULSES[:5])
    for integrator in "exprk", "beuler", "rk":
        args = f"-model m -grid 3 -ts_type {integrator} -ts_adapt_type none -ts_dt 7"
        drive.assert_close(drive.solve(tmp, args), expected, 1e-6)
        assert 72 < int(drive.summary(drive.run(tmp, args))["steps"]) < 95


def test_a_stimulus_at_a_wall_after_a_rest_and_a_restart(tmp):
    write(tmp, "u.diffusion = 1\nu.boundary.left = neumann 1000*(t > 70 && t < 70.001)\ndomain.dim = 1\n")
    drive.run(tmp, "-model m -grid 8 -ts_max_time 70.0005 -checkpoint c")
    for args in "100 -restart c", "100 -steady 1e-8", "1e15 -steady 1e-8":
        drive.assert_close(drive.solve(tmp, "-model m -grid 8 -ts_max_time " + args), np.ones(8), 1e-6)


def test_a_heart_fires_however_long_the_run(tmp):
    for end in 60, 100, 1000:
        drive.run(tmp, f"-model heart -grid 16 -set 'period=1e4,stimulus=20*(t>30&&t<30.05)' "
                       f"-ts_max_time {end} -observe o.csv")
        assert drive.read_csv(tmp / "o.csv")[1][:, 1].max() > 0.9


def test_a_pulse_that_travels_gets_a_warning(tmp):
    for text, warned in (("abs(t - x) < 1e-3", True), ("exp(-((t - x)/1e-3)^2)", True), ("sin(t - x)^1e6", True),
                         ("max(0, 1 - 1e3*abs(t - x))", True), ("sin(x - 300*t)", False), ("max(0, t - u)", False),
                         ("exp(-t*x)*u/(1 + t)", False)):
        write(tmp, f"k = 1\nu' = {text}\n")
        output = drive.run(tmp, "-model m -grid 3 -ts_max_steps 1")
        assert ("line 2: u'" in output and "-ts_exprk_resolution" in output) == warned, output


def test_a_smooth_pulse_delays_rest_and_is_too_narrow_for_fixed_steps(tmp):
    write(tmp, "u' = exp(-(t - 50)^2)\ntime.end = 1000\ndomain.dim = 1\n")
    drive.assert_close(drive.solve(tmp, "-model m -grid 3 -steady 1e-9"), np.full(3, np.sqrt(np.pi)), 1e-6)
    for step in 0.5, 5:
        assert ("peak at t = 50 " in drive.run(tmp, f"-model m -grid 3 -ts_type cn -ts_dt {step}")) == (step == 5)
