"""What the files of a scan say, and the files that results are saved in."""
