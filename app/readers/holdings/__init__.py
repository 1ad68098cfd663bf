"""Holdings as publishers and custodians list them: values, durations and type words, and seldom all the terms."""
