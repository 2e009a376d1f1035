"""From a campaign file to a checked `Campaign`."""

from pipeline.campaign.campaign import Campaign
from pipeline.campaign.errors import CampaignError, CampaignWarning
from pipeline.campaign.load import load_campaign

__all__ = ["Campaign", "CampaignError", "CampaignWarning", "load_campaign"]
