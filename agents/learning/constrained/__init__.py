"""`sleep-policy-v2`: one set of weights that follows any targets on drops and delay."""
