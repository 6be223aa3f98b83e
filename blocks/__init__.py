"""The blocks of a link, and the codes and channel models that they take as settings."""

from .arq import ArqController, FeedbackLink, SoftBuffer
from .channel import Fading, FadingChannel
from .checks import DistanceCheck, MinLlrCheck, PerfectCheck
from .convolutional.bcjr import BcjrDecoder
from .convolutional.code import ConvolutionalCode
from .convolutional.encoder import ConvolutionalEncoder
from .convolutional.list_viterbi import ListViterbiDecoder
from .convolutional.viterbi import ViterbiDecoder
from .crc import CrcAttach, CrcCheck
from .detectors.app import AppDetector
from .detectors.mmse import MmseDetector
from .detectors.sphere import SphereDetector
from .interleavers import Deinterleaver, Interleaver, Reinterleaver
from .ldpc.code import LdpcCode
from .ldpc.decoder import LdpcDecoder
from .ldpc.encoder import LdpcEncoder
from .ldpc.nr_code import NrCode
from .ldpc.rate_matching import RateMatcher, RateRecovery, Rematcher
from .ldpc.segmentation import Desegmenter, Segmenter
from .mapping import Mapper, constellation
from .outage import OutageCounter, OutageDecoder
from .propagation import Measured, Multipath, Rician
from .rotation import Rotation
from .sinks import ErrorCounter, VectorSink
from .sources import RandomSource, VectorSource

__all__ = [
    "AppDetector",
    "ArqController",
    "BcjrDecoder",
    "ConvolutionalCode",
    "ConvolutionalEncoder",
    "CrcAttach",
    "CrcCheck",
    "Deinterleaver",
    "Desegmenter",
    "DistanceCheck",
    "ErrorCounter",
    "Fading",
    "FadingChannel",
    "FeedbackLink",
    "Interleaver",
    "LdpcCode",
    "LdpcDecoder",
    "LdpcEncoder",
    "ListViterbiDecoder",
    "Mapper",
    "Measured",
    "MinLlrCheck",
    "MmseDetector",
    "Multipath",
    "NrCode",
    "OutageCounter",
    "OutageDecoder",
    "PerfectCheck",
    "RandomSource",
    "RateMatcher",
    "RateRecovery",
    "Reinterleaver",
    "Rematcher",
    "Rician",
    "Rotation",
    "Segmenter",
    "SoftBuffer",
    "SphereDetector",
    "VectorSink",
    "VectorSource",
    "ViterbiDecoder",
    "constellation",
]
