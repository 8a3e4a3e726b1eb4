"""FreeSurfer subjects, landmarks and parcellations."""
