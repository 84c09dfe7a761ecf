"""USRPs, through SoapySDR and its UHD module."""

from rfloc.radio.usrp.driver import UsrpRadio, stop_usrp

__all__ = ["UsrpRadio", "stop_usrp"]
