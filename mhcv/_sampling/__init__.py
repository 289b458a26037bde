"""The sampler: `plan` checks the arguments, `warmup` tunes the chains, `sample` records them."""
