"""Each format only describes its scan, as a `Source`. None of them checks or corrects data."""
