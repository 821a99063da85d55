"""The fingerprints that earlier releases stored. These rules must never change."""
