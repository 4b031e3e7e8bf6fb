"""The primal-dual controller's gains. None has a unit, since the model and the delay scale them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Gains:
    sampling_delay: float = 1.25
    """A command acts in the next sample. The rest is a gain margin for the quickest loops."""
    step: float = 0.25
    """The share of the way to its own optimum that a device goes in one delay. With the paper's
    cost W f'' is 3, so a third would be the most that cannot overshoot."""
    limit: float = 1.2
    """The share of an excess that is removed in one delay, if all active limits do the same work.
    An integrator behind a delay is stable below about 1.5."""
    integral_delays: float = 2.0
    """A dual's integral part takes this long to match its proportional part. Less would swing."""
    integral_lags: float = 1.5
    """It takes this much longer for each sample of the delay beyond `sampling_delay`. Curtailment
    has no curvature to damp the loop, so a flow would ring behind slow devices."""
    recovery_delays: float = 0.25
    """Duals flicker, so a gain that was shared with others takes this long to come back."""
    target: float = 0.5
    """The share of a target's error that is removed in one delay. It inverts the model, so it
    leaves a factor of three for the model's errors."""
    target_integral_delays: float = 8.0
    """Where costs pull against targets. Four times 1 / `target` is critical damping."""
    least_trust: float = 0.2
    """The share of that gain that is left for an error within its sensor's noise."""
    damping: float = 0.05
    """Directions in which the team has less than this share of its best effect are taken slowly,
    since a model is seldom more exact than that."""
    fastest: float = 0.3
    """The most that a device moves within its own lag, as a share of its rating. It bounds the
    overshoot when many limits become active at once."""
    handover_delays: float = 30.0
    """A device's cost comes in over this long if its own rule has left it far from its optimum,
    so that the duals keep up."""
    windup: float = 10.0
    """A dual stops growing at about this multiple of what drives the devices to their bounds."""
    margin: float = 0.005
    """It aims inside a range by this share of its width, so that noise seldom crosses it."""
    noise_margin: float = 1.5
    """The margin is at least this many standard deviations of the noise. A flow adds the two."""
    most_noise_margin: float = 0.02
    """But by no more than this share of the width, except for a flow. A wide margin makes like
    limits active too, and the swing that they start would keep it wide."""
    boost: float = 1.5
    """While an excess stands still, its integral gets this much quicker in each delay,"""
    most_boost: float = 8.0
    """up to this. The devices then overshoot by about the excess, to the safe side."""
    standing_delays: float = 16.0
    """An excess stands still if at its present pace it would last for this long."""
    unwinding_delays: float = 4.0
    """Once a flow has stood far inside its limit for this long, its price fades over as long. The
    devices are then at their bounds, so nothing else tells how much too high it is."""
    quick_delay: float = 3.0
    """Behind a delay of more samples than this, the boost grows more slowly in proportion. An
    excess then stands while its answer is on the way, and a boost would pump a swing."""
    calm_delays: float = 4.0
    """Once no dual has pushed for this long, a device goes to its own optimum within a few more,
    however faint its cost. Duals that flicker at a limit are silent for less."""

    peak_sensitivity: float = 1.6
    """On a slow plant. It leaves a gain margin of 2.7, and a phase margin of 36 degrees."""
    model_errors: float = 2.0
    """That peak is kept with the model off by this many standard errors,"""
    spare_delay: float = 0.1
    """and later by this share of a sample."""
    target_noise: float = 0.15
    """The most that a sensor's noise may move the inputs, as a share of their ratings."""
    limit_noise: float = 0.03
    """The same for a limit, whose dual does not tell noise from an error as a target's does."""
    lead_smoothing: float = 0.1
    """A limit's slope is averaged over this share of its lead, or noise would seem to cross it."""
    slow_windup: float = 1.1
    """`windup` for a slow output, which stays beyond its limit while the devices do all they can.
    It is far below `windup`, so that a limit that answers at once, such as a flow's, wins."""
    slow_margin: float = 0.04
    """`margin` for a flow beside slow outputs, whose duals push against it in large steps."""
    handover_horizons: float = 3.0
    """`handover_delays` for a slow plant."""


GAINS = Gains()
