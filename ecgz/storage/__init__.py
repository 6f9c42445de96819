"""Where files lie other than on the disk, and the manifest that lists an archive's files."""
