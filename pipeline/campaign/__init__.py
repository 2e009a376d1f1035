"""From a campaign file to a checked `Campaign`, its points and their cost."""

from pipeline.campaign.errors import CampaignError
from pipeline.campaign.load import load_campaign
from pipeline.campaign.model import Campaign

__all__ = ["Campaign", "CampaignError", "load_campaign"]
