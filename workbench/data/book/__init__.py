"""From the lines of the files to pieces of cover, each with its time, its fate and its money."""
