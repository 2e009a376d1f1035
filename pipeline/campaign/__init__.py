"""From a campaign file to a checked `Campaign`, its points and their cost."""

from pipeline.campaign.campaign import Campaign
from pipeline.campaign.errors import CampaignError
from pipeline.campaign.load import load_campaign

__all__ = ["Campaign", "CampaignError", "load_campaign"]
