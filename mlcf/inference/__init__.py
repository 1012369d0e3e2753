"""From runs to means with intervals: combining the models, checking the runs, and the limit."""
