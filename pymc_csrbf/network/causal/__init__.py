"""What interventions do: to the rows on average, and to each row."""

from pymc_csrbf.network.causal.counterfactual import counterfactual_rows, read_do
from pymc_csrbf.network.causal.effect import Effect, estimate_effect
from pymc_csrbf.network.causal.question import Question, read_where

__all__ = ["Effect", "Question", "counterfactual_rows", "estimate_effect", "read_do", "read_where"]
