"""The projector interface and the models behind it."""
