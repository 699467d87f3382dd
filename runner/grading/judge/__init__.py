"""Has a model decide what no rule can: claims in prose, and which of two outputs is better."""

from runner.grading.judge.claims import Judgement, ModelJudge

__all__ = ["Judgement", "ModelJudge"]
