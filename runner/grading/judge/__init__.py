"""The model judge: decides prose claims (start with claims.py) and compares two outputs."""

from runner.grading.judge.claims import Judgement, ModelJudge

__all__ = ["Judgement", "ModelJudge"]
