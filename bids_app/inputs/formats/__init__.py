"""The formats of signal files. MNE reads them; these modules see that it reads them whole."""
