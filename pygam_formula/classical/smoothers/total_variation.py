"""The convex problem of trend filtering, solved exactly.

Minimise ½ Σ w (y − f)² + Σ |jumps|, where the jumps are the changes in f's highest divided difference. At the optimum
each jump's multiplier u lies in [−1, 1], and is the jump's sign wherever the jump is not zero. Given the signs, the
optimum is one banded solve; so the work is to find them.
"""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.classical.smoothers.state_space import StateSpace

_SLACK = 1e-9


class TotalVariation:
    """The problem for one response, with the penalty divided into the weights."""

    def __init__(self, knots: Floats, order: int, weights: Floats, y: Floats) -> None:
        # Made-up points on the right give every point a full state. The jumps that only they would feel are held at 0.
        padded = np.concatenate([knots, knots[-1] + np.arange(1, order + 1) / len(knots)])
        steps = [(padded[lag:] - padded[:-lag])[: len(knots) - 1] / lag for lag in range(1, order + 1)]
        self._steps, self._order = np.array(steps), order
        self._real = np.arange(len(knots) - 1) < len(knots) - 1 - order
        self._weights, self._weighted_y = weights, (weights * y)[:, None]

    def solve(self, guess: Floats | None = None) -> tuple[Floats, Floats]:
        """The divided differences at each point, (m, order + 1), and the jumps' signs, which ``guess`` may be near."""
        if exact := self._exchange(np.zeros(len(self._real)) if guess is None else guess, tries=20):
            return exact
        states, signs = self._interior_point()
        return self._exchange(signs, tries=2000) or (states, signs)

    def given_signs(self, signs: Floats) -> tuple[Floats, Floats]:
        """The states and multipliers when only the jumps with a sign are free."""
        free = np.abs(signs)
        return self._step(self._system(free, 1 - free), -signs)

    def _exchange(self, signs: Floats, tries: int) -> tuple[Floats, Floats] | None:
        """Drop jumps of the wrong sign, or else free one in each run of multipliers that are too large.

        As in Lawson and Hanson's method, the jumps move towards each solution only until one reaches zero, and that
        one is dropped. The objective then always falls, so no set of signs comes back.
        """
        sizes = np.zeros(len(signs))
        for _ in range(tries):
            states, multipliers = self.given_signs(signs)
            jumps = np.diff(states[:, -1])
            wrong = signs * jumps < -_SLACK * np.abs(jumps).max()
            excess = np.where(self._real & (signs == 0), np.abs(multipliers) - 1, 0)
            if not wrong.any() and excess.max() < _SLACK:
                return states, signs
            aim = signs * jumps
            reach = np.divide(sizes, sizes - aim, out=np.ones(len(signs)), where=wrong)
            sizes = np.maximum(sizes + reach.min() * (aim - sizes), 0)
            if wrong.any():
                signs = np.where(wrong & (reach == reach.min()), 0, signs)
                sizes *= np.abs(signs)
            else:
                beside = np.pad(excess, 1)
                peaks = (excess >= _SLACK) & (excess >= beside[:-2]) & (excess > beside[2:])
                signs = np.where(peaks, np.sign(multipliers), signs)
        return None

    def _interior_point(self) -> tuple[Floats, Floats]:
        """Mehrotra's predictor–corrector method, on the dual problem of Kim, Koh, Boyd and Gorinevsky (2009).

        A jump is the difference of two positive ``parts``, and 1 ∓ u is the ``room`` that complements each.
        """
        real, side = self._real, np.array([[1.0], [-1.0]])
        states, _ = self._step(self._system(real * 1.0, np.ones(len(real))), np.zeros(len(real)))
        jumps = np.diff(states[:, -1])
        size = np.abs(jumps).mean() + np.finfo(float).tiny
        room, parts = np.ones((2, len(real))), np.full((2, len(real)), size)
        first_gap, unmet = size, 1.0
        for _ in range(80):
            gap = np.mean((room * parts)[:, real])
            jump_variance = np.sum(parts / room, axis=0) * real
            system, multipliers = (
                self._system(jump_variance / (1 + jump_variance), 1 / (1 + jump_variance)),
                (room[1] - room[0]) / 2,
            )
            target = np.zeros_like(room)
            for predicting in (True, False):
                drift = (np.sum(side * target / room, axis=0) * real - jump_variance * multipliers) / (
                    1 + jump_variance
                )
                aim, aimed_multipliers = self._step(system, drift)
                room_step = -side * (aimed_multipliers - multipliers) * real
                parts_step = ((target - parts * room_step) / room - parts) * real
                length = 1 / max(1, np.max(-room_step / room) / 0.995, np.max(-parts_step / parts) / 0.995)
                if predicting:
                    hoped = np.mean(((room + length * room_step) * (parts + length * parts_step))[:, real])
                    target = gap * (hoped / gap) ** 3 - length * room_step * parts_step
            last_room, last_parts = room, parts
            room, parts = room + length * room_step, parts + length * parts_step
            states, unmet = states + length * (aim - states), unmet * (1 - length)
            if (unmet < 1e-9 and gap < 1e-13 * first_gap) or room.min() < 1e-15:
                break
        # Tapia's indicator: of each complementary pair, the one that vanishes shrinks the faster.
        binding = (room / last_room < parts / last_parts) & (room < 1e-3) & real
        return states, binding[0] * 1.0 - binding[1]

    def _system(self, jump_variance: Floats, jump_weight: Floats) -> StateSpace:
        """The system in which jump_weight × jump = jump_variance × u + drift."""
        noise = np.zeros((self._order + 1, self._order + 1, len(jump_variance)))
        noise[-1, -1] = jump_variance
        return StateSpace(self._weights, self._steps, noise, jump_weight)

    def _step(self, system: StateSpace, drift: Floats) -> tuple[Floats, Floats]:
        states, multipliers = system.solve(self._weighted_y, drift[:, None])
        return states[:, :, 0], multipliers[:, 0]
